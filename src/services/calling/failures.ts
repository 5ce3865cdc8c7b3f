/** Why an attempt has failed: a `reason` for the program, and a cause for a person. */
import {specificError} from "../../util/errors.js"
import {Denial} from "../../zmtp/errors.js"
import type {ServiceHost} from "../../core/host.js"
import type {FailureKind} from "../call-frame.js"
import type {Balancer} from "./balancer.js"
import type {Attempt} from "./call.js"
import type {Callee} from "./callee.js"

export type Why = readonly [reason: FailureKind, cause: string | Error]

export const CLOSED: Why = ["closed", "the socket was closed"]
export const PAST_DEADLINE: Why = ["timeout", "the deadline had already passed"]
export const TOO_LATE: Why = [
  "overloaded",
  "it had waited too long for a free peer to finish in time",
]
export const BODY_UNSEEN: Why = [
  "body not accepted",
  "the reply came from a peer that knows nothing of a body, or through a proxy that should use forward",
]

const CAUSES: Partial<Record<FailureKind, string>> = {
  "handler-failed": "the peer's handler failed",
  overloaded: "the peer is overloaded, and did not start the request",
  "stream not accepted": "the handler answers with a stream: call it with stream, not request",
  "body not accepted": "the service takes no body",
  "behind a proxy":
    "a stream or a body cannot pass through a plain proxy: make the broker a service that uses forward",
}

/** What the peer has said. */
export function reported(kind: FailureKind): Why {
  if (kind === "no room" || kind === "draining") return reported("overloaded")
  return [kind, CAUSES[kind] ?? "the peer is a broker, and its own call has failed for this reason"]
}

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
