import {EMPTY, free, viewOf} from "../util/bytes.js"

/**
 * The received part of a frame that spans chunks. Memory is allocated as bytes arrive, and not from
 * the declared size: twice what the peer has sent of this frame, or twice the largest that it has
 * completed.
 */
export class PartialBody {
  /** Once nothing is missing, this is exactly the frame. */
  bytes: Buffer = EMPTY
  readonly size: number

  readonly #largestCompleted: number
  #length = 0

  constructor(size: number, largestCompleted: number) {
    this.size = size
    this.#largestCompleted = largestCompleted
  }

  get missing(): number {
    return this.size - this.#length
  }

  add(chunk: Buffer, start: number, end: number): void {
    const length = this.#length + end - start
    if (length > this.bytes.length) this.#grow(length)
    this.bytes.set(viewOf(chunk, start, end), this.#length)
    this.#length = length
  }

  #grow(length: number): void {
    const capacity = Math.min(this.size, 2 * Math.max(length, this.#largestCompleted))
    // Not from Node's shared pool, where a PLAIN password must not end up.
    const bytes = Buffer.allocUnsafeSlow(capacity)
    bytes.set(this.bytes)
    free(this.bytes)
    this.bytes = bytes
  }
}
