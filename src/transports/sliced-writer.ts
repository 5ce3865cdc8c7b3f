import type {ByteStream} from "./transport.js"

/** Small enough to see a slow peer's progress, and large enough that the extra writes cost little. */
export const SLICE_SIZE = 256 * 1024

type Sink = Pick<ByteStream, "write" | "cork" | "uncork" | "destroyed" | "writableLength">

interface SliceHandler {
  /** The peer has read enough to make room for another slice. */
  onProgress(): void
  /** A write for which `write` returned false has finished. */
  onWritten(): void
}

/**
 * Writes to a stream, a slice at a time. A stream reports no progress until a write has finished,
 * so with one long write a peer that reads slowly would look dead.
 */
export class SlicedWriter {
  readonly #stream: Sink
  readonly #sliceSize: number
  readonly #handler: SliceHandler
  /** In reverse order: the last is written next. */
  #slices: Slice[] = []
  /** The stream has yet to finish writing the last slice that it was given. */
  #isWaiting = false

  constructor(stream: Sink, sliceSize: number, handler: SliceHandler) {
    this.#stream = stream
    this.#sliceSize = sliceSize
    this.#handler = handler
  }

  /** `size` is what the chunks add up to. Returns whether they have all been written. */
  write(chunks: Uint8Array[], size: number): boolean {
    if (size <= this.#sliceSize) return this.#writeSlice({chunks, size})
    this.#slices = slice(chunks, this.#sliceSize).reverse()
    return this.#writeSlices()
  }

  #writeSlices(): boolean {
    for (let next; (next = this.#slices.pop());) if (!this.#writeSlice(next)) return false
    return true
  }

  #writeSlice({chunks}: Slice): boolean {
    const stream = this.#stream
    const last = chunks.length - 1
    if (last > 0) stream.cork()
    for (let i = 0; i < last; i++) stream.write(chunks[i])
    stream.write(chunks[last], this.#onSliceWritten)
    if (last > 0) stream.uncork()
    this.#isWaiting = stream.writableLength > 0 || stream.destroyed
    return !this.#isWaiting
  }

  /** This also runs, a tick late, for the slices that were written at once. */
  readonly #onSliceWritten = (error?: Error | null): void => {
    const stream = this.#stream
    if (!this.#isWaiting || error || stream.writableLength > 0 || stream.destroyed) return
    this.#isWaiting = false
    if (this.#slices.length > 0) this.#handler.onProgress()
    if (this.#writeSlices()) this.#handler.onWritten()
  }
}

interface Slice {
  readonly chunks: Uint8Array[]
  size: number
}

function slice(chunks: Uint8Array[], limit: number): Slice[] {
  let current: Slice = {chunks: [], size: 0}
  const slices = [current]
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) {
      if (current.size === limit) slices.push((current = {chunks: [], size: 0}))
      const part = chunk.subarray(at, at + limit - current.size)
      current.chunks.push(part)
      current.size += part.length
      at += part.length
    }
  }
  return slices
}
