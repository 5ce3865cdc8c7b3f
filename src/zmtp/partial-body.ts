import {EMPTY} from "../util/bytes.js"
import {viewOf} from "../util/spans.js"
import {Spares} from "../util/spares.js"

/** Below this size, fresh memory is as cheap as a spare. */
const WORTH_REUSING = 16 * 1024

/** Below this, a read of its own for the rest of a frame costs more than the copy that it saves. */
const WORTH_A_READ = 64 * 1024
const LONGEST_READ = 1024 * 1024

const spares = new Spares()

/**
 * The received part of a frame that spans chunks. The size that a peer announces earns it nothing:
 * there is room for twice what it has sent of this frame, or twice the largest that it has completed.
 */
export class PartialBody {
  /** Once nothing is missing, the frame is the first `size` of these. */
  bytes: Buffer = EMPTY
  readonly size: number
  /** `bytes` will serve another frame after {@link recycle}. If not, they are exactly this one. */
  readonly isLent: boolean

  readonly #earned: number
  #length = 0
  #isRoomTaken = false

  constructor(size: number, largestCompleted: number, mayLend: boolean) {
    this.size = size
    this.#earned = largestCompleted
    this.isLent = mayLend && size >= WORTH_REUSING && size <= 2 * largestCompleted
  }

  get missing(): number {
    return this.size - this.#length
  }

  /** Where the next bytes belong, for a reader that can put them there. It still has to `add` them. */
  takeRoom(): Buffer | undefined {
    const end = Math.min(this.size, this.bytes.length, this.#length + LONGEST_READ)
    this.#isRoomTaken = end - this.#length >= WORTH_A_READ
    return this.#isRoomTaken ? this.bytes.subarray(this.#length, end) : undefined
  }

  add(chunk: Buffer, start: number, end: number): void {
    const length = this.#length + end - start
    if (length > this.bytes.length) this.#grow(length)
    const isInPlace = this.#isRoomTaken && chunk.buffer === this.bytes.buffer
    if (!isInPlace) this.bytes.set(viewOf(chunk, start, end), this.#length)
    this.#length = length
  }

  recycle(): void {
    if (this.isLent) spares.offer(this.bytes)
  }

  #grow(length: number): void {
    const room = Math.min(this.size, 2 * Math.max(length, this.#earned))
    // Not from Node's shared pool, where a PLAIN password must not end up.
    const bytes = this.isLent ? spares.take(room) : Buffer.allocUnsafeSlow(room)
    bytes.set(this.bytes)
    this.bytes = bytes
  }
}
