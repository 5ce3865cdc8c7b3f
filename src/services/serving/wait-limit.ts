import type {FairQueue} from "../../patterns/policies/fair-queue.js"
import {canTakeAnswer} from "./served-client.js"
import {after, now, type Timer} from "../../runtime/clock.js"

/** A search of all the inboxes is made no more often than this. */
const SHORTEST_INTERVAL = 5

/** `maxWait`: knows how long each unread request has waited, and when the next will be overdue. */
export class WaitLimit {
  /** A request may have become overdue since `schedule` was called. */
  isDue = false

  readonly #maxWait: number
  readonly #requests: FairQueue
  readonly #onDue: () => void
  readonly #arrivals = new WeakMap<Buffer[], number>()
  /** What was unread by then counts as having arrived then. */
  readonly #startedAt = now()
  #timer: Timer | undefined

  constructor(maxWait: number, requests: FairQueue, onDue: () => void) {
    this.#maxWait = maxWait
    this.#requests = requests
    this.#onDue = onDue
    requests.onPush = frames => this.#arrivals.set(frames, now())
  }

  isOverdue(frames: Buffer[]): boolean {
    return this.#timeLeft(frames) < 0
  }

  /** Call when no more requests can be started. */
  schedule(): void {
    if (this.#timer !== undefined || this.isDue) return
    let delay = Infinity
    for (const {next, nextSender} of this.#requests.inboxes) {
      // A client that does not read is looked at again when it does.
      if (next && nextSender && canTakeAnswer(nextSender))
        delay = Math.min(delay, this.#timeLeft(next))
    }
    if (delay === Infinity) return
    this.#timer = after(Math.max(delay + 1, SHORTEST_INTERVAL), () => {
      this.#timer = undefined
      this.isDue = true
      this.#onDue()
    })
  }

  stop(): void {
    this.#timer?.cancel()
    this.#requests.onPush = undefined
  }

  #timeLeft(frames: Buffer[]): number {
    return (this.#arrivals.get(frames) ?? this.#startedAt) + this.#maxWait - now()
  }
}
