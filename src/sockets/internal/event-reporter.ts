import type {Event, EventType} from "../../connections/events.js"
import {atEndOfTick} from "../../platform/node/clock.js"
import {redacted} from "../../util/redact.js"
import type {EventQueue} from "./event-queue.js"

/** Passes a socket's events to its current observer, if it has one. */
export class EventReporter {
  #queue: EventQueue | undefined
  #held: Event[] | undefined

  get isObserved(): boolean {
    return this.#queue?.closed === false
  }

  isListenedFor(type: EventType): boolean {
    return this.#queue?.closed === false && this.#queue.isListenedFor(type)
  }

  report(event: Event): void {
    if (this.#queue === undefined && this.#held === undefined) return
    // Programs log events, and a query may hold a token.
    if ("address" in event) event.address = redacted(event.address)
    this.#queue?.push(event)
    // Without `background` too, a later listener misses these: they fire before the call has ended.
    if (event.type !== "connect:delay" && event.type !== "bind:error") this.#held?.push(event)
    if (event.type === "end") this.#queue = undefined
  }

  /** Ends the previous observer. */
  observe(queue: EventQueue): void {
    const held = this.#held ?? []
    this.#held = undefined
    this.report({type: "end"})
    this.#queue = queue
    for (const event of held) queue.push(event)
  }

  /**
   * Buffers events until the end of the tick. The I/O thread can be so quick that a listener added
   * in the same tick would miss them.
   */
  holdForThisTick(): void {
    if (this.isObserved || this.#held !== undefined) return
    this.#held = []
    atEndOfTick(() => (this.#held = undefined))
  }
}
