import * as zmq from "../index.js"
import * as c from "./constants.js"

/** The options that a version 5 socket also has as properties. */
export const options = {
  _fd: c.ZMQ_FD,
  _ioevents: c.ZMQ_EVENTS,
  _receiveMore: c.ZMQ_RCVMORE,
  _subscribe: c.ZMQ_SUBSCRIBE,
  _unsubscribe: c.ZMQ_UNSUBSCRIBE,
  affinity: c.ZMQ_AFFINITY,
  backlog: c.ZMQ_BACKLOG,
  connect_timeout: c.ZMQ_CONNECT_TIMEOUT,
  curve_publickey: c.ZMQ_CURVE_PUBLICKEY,
  curve_secretkey: c.ZMQ_CURVE_SECRETKEY,
  curve_server: c.ZMQ_CURVE_SERVER,
  curve_serverkey: c.ZMQ_CURVE_SERVERKEY,
  heartbeat_ivl: c.ZMQ_HEARTBEAT_IVL,
  heartbeat_timeout: c.ZMQ_HEARTBEAT_TIMEOUT,
  heartbeat_ttl: c.ZMQ_HEARTBEAT_TTL,
  identity: c.ZMQ_IDENTITY,
  last_endpoint: c.ZMQ_LAST_ENDPOINT,
  linger: c.ZMQ_LINGER,
  mechanism: c.ZMQ_MECHANISM,
  plain_password: c.ZMQ_PLAIN_PASSWORD,
  plain_server: c.ZMQ_PLAIN_SERVER,
  plain_username: c.ZMQ_PLAIN_USERNAME,
  rate: c.ZMQ_RATE,
  rcvbuf: c.ZMQ_RCVBUF,
  reconnect_ivl: c.ZMQ_RECONNECT_IVL,
  recovery_ivl: c.ZMQ_RECOVERY_IVL,
  sndbuf: c.ZMQ_SNDBUF,
  zap_domain: c.ZMQ_ZAP_DOMAIN,
}

/** A number, a name from {@link options}, or a constant's name such as "ZMQ_LINGER". */
export type OptionKey = number | keyof typeof options | (keyof typeof c & `ZMQ_${string}`)

interface Mapping {
  get?(socket: zmq.Socket): unknown
  set?(socket: zmq.Socket, value: unknown): void
}

function property(
  name: string,
  toOurs = (value: unknown) => value,
  toTheirs = (value: unknown) => value,
): Required<Mapping> {
  return {
    get: socket => toTheirs(Reflect.get(socket, name)),
    set: (socket, value) => void Object.assign(socket, {[name]: toOurs(value)}),
  }
}

/** Version 5 has 0 and 1 for false and true. */
function flag(name: string): Mapping {
  return property(name, Boolean, value => Number(Boolean(value)))
}

function subscription(method: "subscribe" | "unsubscribe"): Mapping {
  return {
    set(socket, topic) {
      if (!(socket instanceof zmq.Subscriber)) throw new Error("Subscriber socket required")
      socket[method](topic as string)
    },
  }
}

function unsupported(message: string): () => never {
  return () => {
    throw new Error(message)
  }
}

const notInCompat = (name: string): (() => never) =>
  unsupported(`${name} is not supported in compatibility mode`)
const not = (value: unknown): boolean => !value

const MAPPINGS: Partial<Record<number, Mapping>> = {
  [c.ZMQ_AFFINITY]: property("affinity"),
  [c.ZMQ_IDENTITY]: property("routingId"),
  [c.ZMQ_SUBSCRIBE]: subscription("subscribe"),
  [c.ZMQ_UNSUBSCRIBE]: subscription("unsubscribe"),
  [c.ZMQ_RATE]: property("rate"),
  [c.ZMQ_RECOVERY_IVL]: property("recoveryInterval"),
  [c.ZMQ_SNDBUF]: property("sendBufferSize"),
  [c.ZMQ_RCVBUF]: property("receiveBufferSize"),
  [c.ZMQ_RCVMORE]: {get: notInCompat("ZMQ_RCVMORE")},
  [c.ZMQ_FD]: {get: notInCompat("ZMQ_FD")},
  [c.ZMQ_EVENTS]: {
    get: socket => (socket.readable ? c.ZMQ_POLLIN : 0) | (socket.writable ? c.ZMQ_POLLOUT : 0),
  },
  [c.ZMQ_TYPE]: {get: socket => socket.type},
  [c.ZMQ_LINGER]: property("linger"),
  [c.ZMQ_RECONNECT_IVL]: property("reconnectInterval"),
  [c.ZMQ_BACKLOG]: property("backlog"),
  [c.ZMQ_RECONNECT_IVL_MAX]: property("reconnectMaxInterval"),
  [c.ZMQ_MAXMSGSIZE]: property("maxMessageSize"),
  [c.ZMQ_SNDHWM]: property("sendHighWaterMark"),
  [c.ZMQ_RCVHWM]: property("receiveHighWaterMark"),
  [c.ZMQ_MULTICAST_HOPS]: property("multicastHops"),
  [c.ZMQ_RCVTIMEO]: property("receiveTimeout"),
  [c.ZMQ_SNDTIMEO]: property("sendTimeout"),
  [c.ZMQ_IPV4ONLY]: property("ipv6", not, not),
  [c.ZMQ_LAST_ENDPOINT]: {get: socket => socket.lastEndpoint},
  [c.ZMQ_ROUTER_MANDATORY]: flag("mandatory"),
  [c.ZMQ_TCP_KEEPALIVE]: property("tcpKeepalive"),
  [c.ZMQ_TCP_KEEPALIVE_CNT]: property("tcpKeepaliveCount"),
  [c.ZMQ_TCP_KEEPALIVE_IDLE]: property("tcpKeepaliveIdle"),
  [c.ZMQ_TCP_KEEPALIVE_INTVL]: property("tcpKeepaliveInterval"),
  [c.ZMQ_TCP_ACCEPT_FILTER]: property("tcpAcceptFilter"),
  [c.ZMQ_DELAY_ATTACH_ON_CONNECT]: flag("immediate"),
  [c.ZMQ_XPUB_VERBOSE]: {
    ...property("verbosity", value => (value ? "allSubs" : null)),
    get: unsupported("Reading ZMQ_XPUB_VERBOSE is not supported"),
  },
  [c.ZMQ_ROUTER_RAW]: {get: notInCompat("ZMQ_ROUTER_RAW"), set: notInCompat("ZMQ_ROUTER_RAW")},
  [c.ZMQ_IPV6]: flag("ipv6"),
  [c.ZMQ_MECHANISM]: {get: socket => [null, "plain", "curve"].indexOf(socket.securityMechanism)},
  [c.ZMQ_PLAIN_SERVER]: flag("plainServer"),
  [c.ZMQ_PLAIN_USERNAME]: property("plainUsername"),
  [c.ZMQ_PLAIN_PASSWORD]: property("plainPassword"),
  [c.ZMQ_CURVE_SERVER]: flag("curveServer"),
  [c.ZMQ_CURVE_PUBLICKEY]: property("curvePublicKey"),
  [c.ZMQ_CURVE_SECRETKEY]: property("curveSecretKey"),
  [c.ZMQ_CURVE_SERVERKEY]: property("curveServerKey"),
  [c.ZMQ_ZAP_DOMAIN]: property("zapDomain"),
  [c.ZMQ_ROUTER_HANDOVER]: {...flag("handover"), get: undefined},
  [c.ZMQ_HEARTBEAT_IVL]: property("heartbeatInterval"),
  [c.ZMQ_HEARTBEAT_TTL]: property("heartbeatTimeToLive"),
  [c.ZMQ_HEARTBEAT_TIMEOUT]: property("heartbeatTimeout"),
  [c.ZMQ_CONNECT_TIMEOUT]: property("connectTimeout"),
}

const NUMBERS: Partial<Record<string, number>> = {...c, ...options}

export function getOption(socket: zmq.Socket, key: OptionKey): unknown {
  const mapping = mappingOf(key)
  if (mapping?.get === undefined) throw new Error("Unknown option")
  return mapping.get(socket)
}

export function setOption(socket: zmq.Socket, key: OptionKey, value: unknown): void {
  const mapping = mappingOf(key)
  if (mapping?.set === undefined) throw new Error("Unknown option")
  mapping.set(socket, value)
}

function mappingOf(key: OptionKey): Mapping | undefined {
  return MAPPINGS[typeof key === "number" ? key : (NUMBERS[key] ?? -1)]
}
