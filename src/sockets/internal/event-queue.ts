import type {Event, EventType} from "../../connections/events.js"
import {warn} from "../../platform/warnings.js"
import {errnoError} from "../../util/errors.js"
import {Ring} from "../../util/ring.js"
import {rejectAborted} from "../../util/abort.js"
import {Waiters} from "../../platform/waiters.js"

/** Peers cause events, so unread ones cannot be kept without limit. */
const MAX_UNREAD_EVENTS = 10_000

/** The events that an Observer has yet to hand over. */
export class EventQueue {
  closed = false
  /** How many `for await` loops are reading it. */
  loops = 0
  /** Whether the program is going to see an event of this type. */
  isListenedFor: (type: EventType) => boolean = () => this.loops + this.#readers.size > 0
  readonly #events = new Ring<Event>()
  readonly #readers = new Waiters()
  #overflowed = false

  push(event: Event): void {
    if (this.closed) return
    if (this.#events.length >= MAX_UNREAD_EVENTS) this.#dropOldest()
    this.#events.push(event)
    this.#readers.serveFirst()
    if (event.type === "end" && this.#events.length === 0) this.close()
  }

  read(signal: AbortSignal | undefined, caller: object): Promise<Event> {
    if (signal?.aborted) return rejectAborted(signal)
    const event = this.#events.shift()
    if (event?.type === "end") this.close()
    if (event !== undefined) return Promise.resolve(event)
    const failure = (): Error => errnoError("ENOTSOCK", "the observer is closed")
    return this.#readers.add({attempt: () => this.#events.shift(), failure, caller}, -1, signal)
  }

  close(): void {
    this.closed = true
    this.#events.clear()
    this.#readers.close()
  }

  #dropOldest(): void {
    this.#events.shift()
    if (this.#overflowed) return
    this.#overflowed = true
    warn(
      "PUREZMQ_EVENTS_DROPPED",
      `A socket has ${MAX_UNREAD_EVENTS} unread events, and drops the oldest`,
    )
  }
}
