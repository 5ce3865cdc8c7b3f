/** Where and when a call's next attempt goes. */
import type {Pipe} from "../../pipes/pipe.js"
import {now} from "../../runtime/clock.js"
import type {CallFailure} from "../../zmtp/extension.js"

/** The wait before a retry on the same peers, where an attempt has no timeout to wait out. */
const FIRST_DELAY = 100
const MAX_BACKOFF = 5000

/** Another attempt would fail in the same way. */
export function isFinal({reason}: CallFailure): boolean {
  return reason === "service error" || reason === "too large"
}

/** What a call remembers of its earlier attempts. */
export class RetryState {
  /** The pipes on which they failed, the latest last. */
  #tried: Pipe[] = []
  #delay = FIRST_DELAY

  add(pipe: Pipe): void {
    this.#tried = [...this.#tried.filter(other => other !== pipe && other.attached), pipe]
  }

  /** 0 for a pipe that has not been tried, and up to 1 for the last that was. */
  recency(pipe: Pipe): number {
    return (this.#tried.indexOf(pipe) + 1) / (this.#tried.length || 1)
  }

  /**
   * How long to wait after a peer has failed an attempt early. With no other peer to turn to, a
   * retry at once would use up in a moment the attempts that were meant to outlast an outage.
   */
  delayAfterFailure(candidates: Iterable<Pipe>, attemptEndsAt: number): number {
    for (const pipe of candidates) if (!this.#tried.includes(pipe)) return 0
    if (attemptEndsAt < Infinity) return Math.max(0, attemptEndsAt - now())
    const delay = this.#delay
    this.#delay = Math.min(2 * delay, MAX_BACKOFF)
    return delay
  }
}
