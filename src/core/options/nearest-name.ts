/** Finds the option that a wrong name was meant to be. */
import {closest} from "fastest-levenshtein"

/** What other bindings call some options, in the form that `simplified` gives. */
const OTHER_NAMES = new Map(
  Object.entries({
    identity: "routingId",
    hwm: "sendHighWaterMark",
    sndhwm: "sendHighWaterMark",
    rcvhwm: "receiveHighWaterMark",
    sndtimeo: "sendTimeout",
    rcvtimeo: "receiveTimeout",
    sndbuf: "sendBufferSize",
    rcvbuf: "receiveBufferSize",
    maxmsgsize: "maxMessageSize",
    reconnectivl: "reconnectInterval",
    reconnectivlmax: "reconnectMaxInterval",
    handshakeivl: "handshakeInterval",
    heartbeativl: "heartbeatInterval",
    heartbeatttl: "heartbeatTimeToLive",
    tos: "typeOfService",
    routermandatory: "mandatory",
    routerhandover: "handover",
    reqcorrelate: "correlate",
    reqrelaxed: "relaxed",
    xpubnodrop: "noDrop",
    xpubmanual: "manual",
    xpubverbose: "verbosity",
    secretkey: "curveSecretKey",
    publickey: "curvePublicKey",
    serverkey: "curveServerKey",
    username: "plainUsername",
    password: "plainPassword",
  }),
)

/** Our name for a socket option that another binding calls `name`. */
export function ourNameFor(name: string): string | undefined {
  return OTHER_NAMES.get(simplified(name))
}

export function nearestName(name: string, candidates: readonly string[]): string {
  const names = candidates.map(simplified)
  return candidates[names.indexOf(closest(simplified(name), names))]
}

/** So that `curve_serverkey`, as other bindings spell it, is no distance from `curveServerKey`. */
function simplified(name: string): string {
  return name.toLowerCase().replace(/^zmq_|[_-]/g, "")
}
