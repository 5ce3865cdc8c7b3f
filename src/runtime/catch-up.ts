import {nextTurn, now} from "./clock.js"

/** A turn of the event loop that reads less than this has emptied the kernel's buffers. */
const BACKLOG = 32 * 1024
/** For this long after catching up, we still count as caught up. */
const FRESH = 1
/** Under a flood there is no catching up, so the attempt is given about the time that we were away. */
const SHORTEST_ATTEMPT = 5
const LONGEST_ATTEMPT = 250

/**
 * Lets a socket read what has already reached this machine. After the program has blocked, that has
 * to come before a deadline is judged, or a message is taken for the newest.
 */
export class CatchUp {
  /** Grows with each read from a stream in this thread. */
  bytesRead = 0
  readonly #fetchLatest: () => void
  #waiting: Array<() => void> = []
  #caughtUpAt = -Infinity

  /** `fetchLatest` fetches whatever another thread has read. */
  constructor(fetchLatest: () => void) {
    this.#fetchLatest = fetchLatest
  }

  get isFresh(): boolean {
    return now() - this.#caughtUpAt < FRESH
  }

  before(action: () => void): void {
    if (this.#waiting.push(action) > 1) return
    const away = Math.min(Math.max(now() - this.#caughtUpAt, SHORTEST_ATTEMPT), LONGEST_ATTEMPT)
    // The turn that we are in may be past its reading, so it does not count.
    nextTurn(() => {
      this.#readForATurn(now() + away)
    })
  }

  #readForATurn(end: number): void {
    const before = this.bytesRead
    nextTurn(() => {
      if (this.bytesRead - before >= BACKLOG && now() < end) this.#readForATurn(end)
      else this.#finish()
    })
  }

  #finish(): void {
    const waiting = this.#waiting
    this.#waiting = []
    this.#fetchLatest()
    this.#caughtUpAt = now()
    for (const action of waiting) action()
  }
}
