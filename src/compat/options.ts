import {constants} from "node:os"
import {isUint8Array} from "node:util/types"
import * as zmq from "../index.js"
import * as c from "./constants.js"
import type {Settings} from "./settings.js"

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

/** The main API's options for security. Each is a property too, so that setting it is never ignored. */
export const SECURITY_OPTIONS = [
  ...["curveServer", "curveServerKey", "curvePublicKey", "curveSecretKey", "curveSecretKeys"],
  ...["curveAuthenticator", "plainServer", "plainUsername", "plainPassword", "plainAuthenticator"],
  ...["zapDomain", "zapEnforceDomain", "tls", "tcpAcceptFilter", "webSocketOrigins", "socksProxy"],
  ...["maxMessageSize", "maxPeerMemory"],
]

/** A number, a name from {@link options}, or a constant's name such as "ZMQ_LINGER". */
export type OptionKey = number | keyof typeof options | (keyof typeof c & `ZMQ_${string}`)

// Version 5 takes these by number, and exports no constant for them.
const ZMQ_PROBE_ROUTER = 51
const ZMQ_HANDSHAKE_IVL = 66

// In libzmq a REP is a kind of ROUTER, a REQ of DEALER and a PUB of XPUB, and takes its options.
const ROUTING = [c.ZMQ_ROUTER, c.ZMQ_REP]
const PROBING = [...ROUTING, c.ZMQ_DEALER, c.ZMQ_REQ]
const PUBLISHING = [c.ZMQ_XPUB, c.ZMQ_PUB]

interface Mapping {
  get?: (settings: Settings) => unknown
  set?: (settings: Settings, value: unknown) => void
}

function property(
  name: string,
  toOurs = (value: unknown) => value,
  toTheirs = (value: unknown) => value,
): Required<Mapping> {
  return {
    get: settings => toTheirs(settings.get(name)),
    set(settings, value) {
      settings.set(name, toOurs(value))
    },
  }
}

/** Version 5 has 0 and 1 for false and true. */
function flag(name: string): Required<Mapping> {
  return property(name, Boolean, value => Number(Boolean(value)))
}

/** Version 5 wraps a number around, so that `Number.MAX_SAFE_INTEGER` is -1. */
function int32(name: string): Mapping {
  return property(name, value => (Number.isFinite(value) ? (value as number) | 0 : value))
}

/** Version 5 reads it as a C string: empty if unset, and ending at a NUL. */
function text(name: string, toOurs?: (value: unknown) => unknown): Mapping {
  return property(name, toOurs, value => (typeof value === "string" ? value.split("\0")[0] : ""))
}

function credential(name: string): Mapping {
  return text(name, emptyAsNull)
}

function emptyAsNull(value: unknown): unknown {
  return value === "" || (isUint8Array(value) && value.length === 0) ? null : value
}

function only(types: number[], {get, set}: Required<Mapping>): Mapping {
  return {
    get,
    set(settings, value) {
      assertType(settings.socket, types)
      set(settings, value)
    },
  }
}

function assertType(socket: zmq.Socket, types: number[]): void {
  if (types.includes(socket.type)) return
  const error = new Error("Invalid argument", {
    cause: new Error("this socket type has no such option"),
  })
  throw Object.assign(error, {errno: constants.errno.EINVAL, code: "EINVAL"})
}

function subscription(method: "subscribe" | "unsubscribe"): Mapping {
  return {
    set({socket}, topic) {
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

const MAPPINGS: Partial<Record<number, Mapping>> = {
  [c.ZMQ_AFFINITY]: property("affinity"),
  [c.ZMQ_IDENTITY]: text("routingId"),
  [c.ZMQ_SUBSCRIBE]: subscription("subscribe"),
  [c.ZMQ_UNSUBSCRIBE]: subscription("unsubscribe"),
  [c.ZMQ_RATE]: int32("rate"),
  [c.ZMQ_RECOVERY_IVL]: int32("recoveryInterval"),
  [c.ZMQ_SNDBUF]: int32("sendBufferSize"),
  [c.ZMQ_RCVBUF]: int32("receiveBufferSize"),
  // A message is always read whole.
  [c.ZMQ_RCVMORE]: {get: () => 0},
  [c.ZMQ_FD]: {get: notInCompat("ZMQ_FD")},
  [c.ZMQ_EVENTS]: {
    get: ({socket}) => (socket.readable ? c.ZMQ_POLLIN : 0) | (socket.writable ? c.ZMQ_POLLOUT : 0),
  },
  [c.ZMQ_TYPE]: {get: ({socket}) => socket.type},
  [c.ZMQ_LINGER]: int32("linger"),
  [c.ZMQ_RECONNECT_IVL]: int32("reconnectInterval"),
  [c.ZMQ_BACKLOG]: int32("backlog"),
  [c.ZMQ_RECONNECT_IVL_MAX]: int32("reconnectMaxInterval"),
  [c.ZMQ_MAXMSGSIZE]: property("maxMessageSize"),
  [c.ZMQ_SNDHWM]: int32("sendHighWaterMark"),
  [c.ZMQ_RCVHWM]: int32("receiveHighWaterMark"),
  [c.ZMQ_MULTICAST_HOPS]: int32("multicastHops"),
  [c.ZMQ_RCVTIMEO]: int32("receiveTimeout"),
  [c.ZMQ_SNDTIMEO]: int32("sendTimeout"),
  [c.ZMQ_IPV4ONLY]: property(
    "ipv6",
    value => !value,
    value => Number(!value),
  ),
  [c.ZMQ_LAST_ENDPOINT]: {get: ({socket}) => socket.lastEndpoint ?? ""},
  [c.ZMQ_ROUTER_MANDATORY]: only(ROUTING, flag("mandatory")),
  [c.ZMQ_TCP_KEEPALIVE]: int32("tcpKeepalive"),
  [c.ZMQ_TCP_KEEPALIVE_CNT]: int32("tcpKeepaliveCount"),
  [c.ZMQ_TCP_KEEPALIVE_IDLE]: int32("tcpKeepaliveIdle"),
  [c.ZMQ_TCP_KEEPALIVE_INTVL]: int32("tcpKeepaliveInterval"),
  [c.ZMQ_TCP_ACCEPT_FILTER]: property("tcpAcceptFilter", emptyAsNull),
  [c.ZMQ_DELAY_ATTACH_ON_CONNECT]: flag("immediate"),
  [c.ZMQ_XPUB_VERBOSE]: {
    ...only(
      PUBLISHING,
      property("verbosity", value => (value ? "allSubs" : null)),
    ),
    get: unsupported("Reading ZMQ_XPUB_VERBOSE is not supported"),
  },
  [c.ZMQ_ROUTER_RAW]: {
    get: notInCompat("ZMQ_ROUTER_RAW"),
    set({socket}, value) {
      if (value) notInCompat("ZMQ_ROUTER_RAW")()
      assertType(socket, ROUTING)
    },
  },
  [c.ZMQ_IPV6]: flag("ipv6"),
  [c.ZMQ_MECHANISM]: {
    get: ({socket}) => [null, "plain", "curve"].indexOf(socket.securityMechanism),
  },
  [c.ZMQ_PLAIN_SERVER]: flag("plainServer"),
  [c.ZMQ_PLAIN_USERNAME]: credential("plainUsername"),
  [c.ZMQ_PLAIN_PASSWORD]: credential("plainPassword"),
  [c.ZMQ_CURVE_SERVER]: flag("curveServer"),
  [c.ZMQ_CURVE_PUBLICKEY]: property("curvePublicKey"),
  [c.ZMQ_CURVE_SECRETKEY]: property("curveSecretKey"),
  [c.ZMQ_CURVE_SERVERKEY]: property("curveServerKey"),
  [ZMQ_PROBE_ROUTER]: {set: only(PROBING, flag("probeRouter")).set},
  [c.ZMQ_ZAP_DOMAIN]: text("zapDomain"),
  [c.ZMQ_ROUTER_HANDOVER]: {set: only(ROUTING, flag("handover")).set},
  [ZMQ_HANDSHAKE_IVL]: int32("handshakeInterval"),
  [c.ZMQ_HEARTBEAT_IVL]: int32("heartbeatInterval"),
  [c.ZMQ_HEARTBEAT_TTL]: int32("heartbeatTimeToLive"),
  [c.ZMQ_HEARTBEAT_TIMEOUT]: int32("heartbeatTimeout"),
  [c.ZMQ_CONNECT_TIMEOUT]: int32("connectTimeout"),
}

const NUMBERS: Partial<Record<string, unknown>> = {...c, ...options}

export function getOption(settings: Settings, key: OptionKey): unknown {
  const mapping = mappingOf(key)
  if (mapping?.get === undefined) throw new Error("Unknown option")
  return mapping.get(settings)
}

export function setOption(settings: Settings, key: OptionKey, value: unknown): void {
  const mapping = mappingOf(key)
  if (mapping?.set === undefined) throw new Error("Unknown option")
  mapping.set(settings, value)
}

function mappingOf(key: OptionKey): Mapping | undefined {
  return MAPPINGS[typeof key === "number" ? key : Number(NUMBERS[key])]
}
