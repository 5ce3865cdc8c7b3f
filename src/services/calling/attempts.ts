/** What `request` has to know about an attempt, on a Dealer and on a Request alike. */
import type {Peer} from "../../pipes/peer.js"
import type {Pipe} from "../../pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"

/**
 * Whether `peer` could answer on a later connection. A Router or Reply knows a nameless client by its
 * connection alone, so the way back goes with that. A Dealer answers whoever is there.
 */
export function mayAnswerLater({options}: ServiceHost, peer: Peer): boolean {
  return options.routingId !== undefined || peer.socketType === "DEALER"
}

/**
 * Empties a pipe's queue, and returns how many of the last messages written are thus known never to
 * have left. The I/O thread is waited for, so this is not for a hook.
 */
export function takeBack(pipe: Pipe): number {
  try {
    return pipe.retract()
  } catch {
    // The thread has died, and the socket's calls fail with that.
    return 0
  }
}

/** The pipes that a call has tried in vain. */
export class TriedPeers {
  #pipes: Pipe[] = []

  add(pipe: Pipe): void {
    this.#pipes = [...this.#pipes.filter(other => other !== pipe && other.attached), pipe]
  }

  /** 0 for one that has not been tried, and up to 1 for the last that was. */
  recency(pipe: Pipe): number {
    return (this.#pipes.indexOf(pipe) + 1) / (this.#pipes.length || 1)
  }
}

// The ways in which a call fails. Where a peer is missing, what keeps it away says the most.

/** `asked` is the pipe that has the request, if one has. */
export function timedOut(host: ServiceHost, asked: Pipe | undefined): Error {
  if (asked && host.registry.isConnected(asked))
    return errnoError("EAGAIN", "no reply came in time")
  return errnoError("EAGAIN", host.lastConnectError ?? "no peer was there to answer in time")
}

export function lost({lastConnectError, registry}: ServiceHost): Error {
  const cause = registry.peers.size === 0 ? lastConnectError : undefined
  return errnoError("EAGAIN", cause ?? "the connection was lost before the reply came")
}

export function stranded({lastConnectError}: ServiceHost): Error {
  return errnoError("EAGAIN", lastConnectError ?? "the connection was lost, and is not made again")
}

/** With the code that any other call gets if it is waiting when its socket closes. */
export function closed({failure}: ServiceHost): Error {
  return failure ?? errnoError("EAGAIN", "the socket was closed")
}

export function empty(): Error {
  return errnoError("EINVAL", "a request needs at least one frame")
}
