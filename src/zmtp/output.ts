import {EMPTY, free, freeIfDisposable} from "../util/bytes.js"

/** Idle connections own no buffer: all of them borrow from these pools for the length of a batch. */
class SlabPool {
  readonly #free: Buffer[] = []

  constructor(
    readonly slabSize: number,
    readonly capacity: number,
  ) {}

  take(): Buffer {
    return this.#free.pop() ?? Buffer.allocUnsafeSlow(this.slabSize)
  }

  offer(slab: Buffer): void {
    if (slab.length === this.slabSize && this.#free.length < this.capacity) this.#free.push(slab)
  }
}

const small = new SlabPool(4 * 1024, 256)
const large = new SlabPool(132 * 1024, 8)

/** The bytes that a connection has yet to write, gathered so that one system call takes many. */
export class Output {
  /** The bytes gathered since the last {@link take}. */
  length = 0
  /** How many of those bytes were added by {@link share}. */
  sharedLength = 0
  /** The buffer in which {@link reserve} last made room. */
  slab: Buffer = EMPTY

  #start = 0
  #end = 0
  #chunks: Uint8Array[] = []
  #slabs: Buffer[] = []
  #slabsInFlight: Buffer[] = []
  #chunksInFlight: Uint8Array[] = []
  #lastBatchWasLarge = false

  /** Makes room for `size` contiguous bytes in {@link slab}, and returns where they start. */
  reserve(size: number): number {
    if (this.#end + size > this.slab.length) this.#nextSlab(size)
    const at = this.#end
    this.#end += size
    this.length += size
    return at
  }

  write(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length)
    this.slab.set(bytes, at)
  }

  /** Adds bytes without copying them. */
  share(bytes: Uint8Array): void {
    this.endChunk()
    this.#chunks.push(bytes)
    this.length += bytes.length
    this.sharedLength += bytes.length
  }

  /** Takes the last byte back, unless that was shared. */
  unwriteByte(): Buffer | undefined {
    if (this.#end === this.#start) return undefined
    this.length--
    return Buffer.of(this.slab[--this.#end])
  }

  /** Hands over what was gathered. It stays valid until {@link recycle}. */
  take(): Uint8Array[] {
    this.endChunk()
    const chunks = this.#chunks
    this.#chunks = []
    this.#slabsInFlight = this.#slabs
    this.#slabs = []
    if (this.sharedLength > 0) this.#chunksInFlight = [...chunks]
    this.#lastBatchWasLarge = this.length > small.slabSize
    this.slab = EMPTY
    this.length = this.sharedLength = this.#start = this.#end = 0
    return chunks
  }

  /** Declares that nothing refers to the result of the last {@link take} any more. */
  recycle(): void {
    for (let chunk; (chunk = this.#chunksInFlight.pop());) freeIfDisposable(chunk)
    for (let slab; (slab = this.#slabsInFlight.pop());) {
      small.offer(slab)
      large.offer(slab)
      if (slab.length > large.slabSize) free(slab)
    }
  }

  /** What is added next will be in a chunk of its own. */
  endChunk(): void {
    if (this.#end > this.#start) this.#chunks.push(this.slab.subarray(this.#start, this.#end))
    this.#start = this.#end
  }

  #nextSlab(size: number): void {
    this.endChunk()
    if (size > large.slabSize) this.slab = Buffer.allocUnsafeSlow(size)
    else
      this.slab = (
        this.#lastBatchWasLarge || this.length + size > small.slabSize ? large : small
      ).take()
    this.#slabs.push(this.slab)
    this.#start = this.#end = 0
  }
}
