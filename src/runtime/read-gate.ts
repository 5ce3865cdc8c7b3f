import {pace} from "./pacer.js"

/** Stops a stream's reading for back-pressure, and to be fair to the other streams. */
export class ReadGate {
  readonly #stream: {pause(): unknown; resume(): unknown}
  #isHeld = false
  #yields = false
  #isInLine = false

  constructor(stream: {pause(): unknown; resume(): unknown}) {
    this.#stream = stream
  }

  get isHeld(): boolean {
    return this.#isHeld
  }

  hold(isHeld: boolean): void {
    this.#isHeld = isHeld
    this.#apply()
  }

  /** While what was last read waits to be dealt with. */
  setInLine(isInLine: boolean): void {
    this.#isInLine = isInLine
    this.#apply()
  }

  /** Call after a full read: Node makes up to 32 of those on one socket before it lets the loop turn. */
  charge(bytes: number): void {
    const turn = pace(bytes)
    if (turn === undefined || this.#yields) return
    this.#yields = true
    this.#apply()
    void turn.then(() => {
      this.#yields = false
      this.#apply()
    })
  }

  #apply(): void {
    if (this.#isHeld || this.#yields || this.#isInLine) this.#stream.pause()
    else this.#stream.resume()
  }
}
