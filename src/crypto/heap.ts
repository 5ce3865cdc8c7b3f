import {ownCopy, viewOf, wordsOf} from "../util/spans.js"

/** Up to this many bytes, moving words is quicker than making a view to copy through. */
const SHORT_COPY = 128

/** WebAssembly's memory, and quick ways into and out of it. */
export class Heap {
  readonly bytes: Uint8Array
  readonly #memory: ArrayBufferLike
  readonly #words: DataView

  constructor(bytes: Uint8Array) {
    this.bytes = bytes
    this.#memory = bytes.buffer
    this.#words = new DataView(bytes.buffer)
  }

  view(pointer: number, size: number): Uint8Array {
    return new Uint8Array(this.#memory, pointer, size)
  }

  /** Copies `bytes[start, end)`, which is at least a word long, to `pointer`. */
  copyIn(bytes: Uint8Array, start: number, end: number, pointer: number): void {
    if (end - start > SHORT_COPY) this.bytes.set(viewOf(bytes, start, end), pointer)
    else copyWords(wordsOf(bytes), start, this.#words, pointer, end - start)
  }

  /** The reverse of {@link copyIn}. */
  copyOut(pointer: number, bytes: Uint8Array, start: number, end: number): void {
    if (end - start > SHORT_COPY) bytes.set(this.view(pointer, end - start), start)
    else copyWords(this.#words, pointer, wordsOf(bytes), start, end - start)
  }

  ownCopy(pointer: number, size: number): Buffer {
    return ownCopy(this.view(pointer, size))
  }
}

function copyWords(from: DataView, at: number, to: DataView, place: number, size: number): void {
  const last = size - 4
  for (let i = 0; i < last; i += 4) to.setInt32(place + i, from.getInt32(at + i, true), true)
  to.setInt32(place + last, from.getInt32(at + last, true), true)
}
