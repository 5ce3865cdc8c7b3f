import {constants} from "node:os"
import type * as zmq from "../index.js"

/** Past standard input, output and error. */
let nextDescriptor = 3

/**
 * The number that comes first in each of a monitor's events. For most, version 5 gives a file
 * descriptor, by which programs tell their connections apart. Ours are made up, and serve for that.
 */
export class EventValues {
  readonly #listeners = new Map<string, number>()
  /** The connections at each endpoint that have no peer yet, oldest first. */
  readonly #awaitingHandshake = new Map<string, number[]>()
  readonly #peers = new WeakMap<zmq.Peer, number>()

  /** Has to see every event, in order. */
  of(event: Exclude<zmq.Event, {type: "end" | "unknown"}>): number {
    const {address} = event
    switch (event.type) {
      case "bind":
        this.#listeners.set(address, nextDescriptor)
        return nextDescriptor++
      case "close": {
        const descriptor = this.#listeners.get(address) ?? nextDescriptor++
        this.#listeners.delete(address)
        return descriptor
      }
      case "accept":
      case "connect":
        this.#awaitingHandshake.set(address, [
          ...(this.#awaitingHandshake.get(address) ?? []),
          nextDescriptor,
        ])
        return nextDescriptor++
      case "handshake":
        this.#peers.set(event.peer, this.#takeOldest(address))
        return 0
      case "disconnect":
        return (event.peer && this.#peers.get(event.peer)) ?? this.#takeOldest(address)
      case "connect:delay":
        return constants.errno.EINPROGRESS
      case "connect:retry":
        return event.interval
      default:
        return "error" in event && "errno" in event.error ? event.error.errno : 0
    }
  }

  /** No event says which connection a handshake belongs to, so we take them to come in order. */
  #takeOldest(address: string): number {
    const waiting = this.#awaitingHandshake.get(address) ?? []
    if (waiting.length <= 1) this.#awaitingHandshake.delete(address)
    return waiting.shift() ?? nextDescriptor++
  }
}
