/** Why an attempt has failed: a `reason` for the program, and a cause for a person. */
import {specificError} from "../../util/errors.js"
import {Denial} from "../../zmtp/errors.js"
import type {ServiceHost} from "../../core/host.js"
import type {Balancer} from "./balancer.js"
import type {Attempt, Reason} from "./call.js"
import type {Callee} from "./callee.js"

export type Why = readonly [reason: Reason, cause: string | Error]

export const HANDLER_FAILED: Why = ["handler-failed", "the peer's handler failed"]
export const OVERLOADED: Why = [
  "overloaded",
  "the peer is overloaded, and did not start the request",
]
export const CLOSED: Why = ["closed", "the socket was closed"]

export function noReply(host: ServiceHost, callee: Callee, {strays}: Attempt): Why {
  if (callee.strays > strays)
    return [
      "timeout",
      "a message came from the peer, but not in this call's envelope: see the option envelope",
    ]
  return ["timeout", connectError(host) ?? "no reply came in time"]
}

/** Its time ran out while it waited in this socket. */
export function notSent(host: ServiceHost, balancer: Balancer): Why {
  if (!balancer.some()) return noPeer(host, "no peer was there to answer in time")
  if (balancer.some(({owesLateReply}) => owesLateReply))
    return [
      "timeout",
      'a peer has yet to answer an earlier call, whose reply would look the same: set correlate, or use envelope "call"',
    ]
  return ["timeout", "no peer had room for the request in time"]
}

export function outOfPeers(host: ServiceHost): Why {
  if (host.isDraining) return ["no-peer", "the socket is draining, and has no peer for this call"]
  return noPeer(host, "the connection was lost, and is not made again")
}

export function connectionLost(host: ServiceHost): Why {
  return ["connection-lost", connectError(host) ?? "the connection was lost before the reply came"]
}

function noPeer({lastConnectError: error}: ServiceHost, otherwise: string): Why {
  const isDenied = error !== undefined && specificError(error) instanceof Denial
  return [isDenied || error instanceof Denial ? "denied" : "no-peer", error ?? otherwise]
}

/** With no peer connected, that is the best cause. */
function connectError({registry, lastConnectError}: ServiceHost): Error | undefined {
  return registry.peers.size === 0 ? lastConnectError : undefined
}
