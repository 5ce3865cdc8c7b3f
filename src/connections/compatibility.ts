import {isWebSocket} from "../transports/endpoint-syntax.js"
import {errnoError} from "../util/errors.js"
import type {SocketTypeName} from "../zmtp/socket-types.js"

type Verb = "bind" | "connect"

/** UDP has no connections, so the receiving side is the one that binds. */
const OVER_UDP: Partial<Record<SocketTypeName, Verb>> = {
  RADIO: "connect",
  DISH: "bind",
  DGRAM: "bind",
}

/** Throws unless a socket of this type can use this endpoint in this way. */
export function assertCompatible(
  type: SocketTypeName,
  verb: Verb,
  address: string,
  isUdp: boolean,
): void {
  let problem: string | undefined
  if (isUdp && OVER_UDP[type] !== verb) {
    problem = "over udp a Radio connects, a Dish or a Datagram binds, and no other type works"
  } else if (!isUdp && type === "DGRAM") {
    problem = "a Datagram works only over udp"
  } else if (type === "STREAM" && isWebSocket(address)) {
    problem = "a Stream is plain bytes, and does not work over a WebSocket"
  }
  if (problem !== undefined) throw errnoError("ENOCOMPATPROTO", problem)
}
