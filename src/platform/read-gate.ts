import {pace} from "./pacer.js"

/** Stops a stream's reading for back-pressure, and to be fair to the other streams. */
export class ReadGate {
  readonly #stream: {pause(): unknown; resume(): unknown}
  #isPaused = false
  #isYielding = false
  #isThrottled = false

  constructor(stream: {pause(): unknown; resume(): unknown}) {
    this.#stream = stream
  }

  get isPaused(): boolean {
    return this.#isPaused
  }

  setPaused(isPaused: boolean): void {
    this.#isPaused = isPaused
    this.#apply()
  }

  /** Pauses reading while the last chunk waits in the throttle queue (see `throttle.ts`). */
  setThrottled(isThrottled: boolean): void {
    this.#isThrottled = isThrottled
    this.#apply()
  }

  /**
   * Charges a read to the pacer's budget. Call it after a read that filled the buffer: Node makes
   * up to 32 of those on one socket before it returns to the event loop.
   */
  charge(bytes: number): void {
    const turn = pace(bytes)
    if (turn === undefined || this.#isYielding) return
    this.#isYielding = true
    this.#apply()
    void turn.then(() => {
      this.#isYielding = false
      this.#apply()
    })
  }

  #apply(): void {
    if (this.#isPaused || this.#isYielding || this.#isThrottled) this.#stream.pause()
    else this.#stream.resume()
  }
}
