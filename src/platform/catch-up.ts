import {after, nextTurn, now, type Timer} from "./node/clock.js"

/** A turn of the event loop that reads less than this has emptied the kernel's buffers. */
const BACKLOG_BYTES = 32 * 1024
/** For this long after catching up, we still count as caught up. */
const FRESH_MS = 1
/**
 * Under a flood the buffers never empty, so an attempt is limited to the time since the last one,
 * clamped to this range in ms.
 */
const SHORTEST_ATTEMPT = 5
const LONGEST_ATTEMPT = 250

/**
 * Lets a socket read the data that has already reached this machine. After the event loop has been
 * blocked, this must happen before a timeout is declared or a message is treated as the newest.
 */
export class CatchUp {
  /** Grows with each read from a stream in this thread. */
  bytesRead = 0
  readonly #fetchLatest: () => void
  #waiting: Array<() => void> = []
  #caughtUpAt = -Infinity

  /** `fetchLatest` fetches whatever another thread has read. */
  constructor(fetchLatest: () => void = () => undefined) {
    this.#fetchLatest = fetchLatest
  }

  get isFresh(): boolean {
    return now() - this.#caughtUpAt < FRESH_MS
  }

  /** A timer that first reads what has arrived, since that may make it needless. Node runs timers before I/O. */
  timeout(delay: number, onTimeout: () => void): Timer {
    let isCancelled = false
    const expire = this.runAfterReading.bind(this, () => {
      if (!isCancelled) onTimeout()
    })
    const timer = delay > 0 ? after(delay, expire) : undefined
    if (timer === undefined) expire()
    return {
      cancel() {
        isCancelled = true
        timer?.cancel()
      },
    }
  }

  runAfterReading(action: () => void): void {
    if (this.#waiting.push(action) > 1) return
    const timeLimit = Math.min(
      Math.max(now() - this.#caughtUpAt, SHORTEST_ATTEMPT),
      LONGEST_ATTEMPT,
    )
    // The current turn may be past its I/O phase, so it does not count.
    nextTurn(() => {
      this.#readForATurn(now() + timeLimit)
    })
  }

  #readForATurn(end: number): void {
    const before = this.bytesRead
    nextTurn(() => {
      if (this.bytesRead - before >= BACKLOG_BYTES && now() < end) this.#readForATurn(end)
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
