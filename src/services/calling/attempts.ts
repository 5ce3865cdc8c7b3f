/** What `request` has to know about an attempt, on a Dealer and on a Request alike. */
import type {Peer} from "../../pipes/peer.js"
import type {Pipe} from "../../pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"

/**
 * Whether `peer` could answer on a later connection. A Router or Reply identifies a client with no
 * routing id by its connection, so it cannot reply once that closes. A Dealer replies to whichever
 * peer is connected.
 */
export function mayAnswerLater({options}: ServiceHost, peer: Peer): boolean {
  return options.routingId !== undefined || peer.socketType === "DEALER"
}

// The errors of a failed call. If no peer is connected, the last connect error is the best cause.

/** `awaitedPipe` is the pipe that the request was written to, if any. */
export function timeoutError(host: ServiceHost, awaitedPipe: Pipe | undefined): Error {
  if (awaitedPipe && host.registry.isConnected(awaitedPipe))
    return errnoError("EAGAIN", "no reply came in time")
  return errnoError("EAGAIN", host.lastConnectError ?? "no peer was there to answer in time")
}

export function connectionLostError({lastConnectError, registry}: ServiceHost): Error {
  const cause = registry.peers.size === 0 ? lastConnectError : undefined
  return errnoError("EAGAIN", cause ?? "the connection was lost before the reply came")
}

export function noPeersError({isDraining, lastConnectError}: ServiceHost): Error {
  if (isDraining)
    return errnoError("EAGAIN", "the socket is draining, and has no peer for this call")
  return errnoError("EAGAIN", lastConnectError ?? "the connection was lost, and is not made again")
}

/** With the code that any other call gets if it is waiting when its socket closes. */
export function closedError({failure}: ServiceHost): Error {
  return failure ?? errnoError("EAGAIN", "the socket was closed")
}

export function emptyRequestError(): Error {
  return errnoError("EINVAL", "a request needs at least one frame")
}
