/**
 * Parts of a chunk, cheaply. Asking an array for its `buffer` costs as much as copying a small frame,
 * and one chunk holds many frames, so the answers for the last chunk are kept.
 */

/** A larger array is not remembered, which would keep it alive. */
const LARGEST_REMEMBERED = 256 * 1024

let remembered: Uint8Array | undefined
let memory: ArrayBufferLike
let base = 0
let words: DataView | undefined

function remember(bytes: Uint8Array): void {
  remembered = bytes
  memory = bytes.buffer
  base = bytes.byteOffset
  words = undefined
}

type BufferClass = new (
  source: Uint8Array | ArrayBufferLike,
  offset?: number,
  length?: number,
) => Buffer

/** Node makes Buffers with a subclass of Uint8Array that checks no arguments, and names it as their species. */
const Species = Reflect.get(Buffer, Symbol.species) as BufferClass | undefined
const QuickBuffer =
  Species !== (Buffer as unknown) && Species?.prototype === Buffer.prototype ? Species : undefined

/** `bytes[start, end)`, to copy from or to. */
export function viewOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  if (bytes !== remembered) {
    if (bytes.length > LARGEST_REMEMBERED)
      return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start)
    remember(bytes)
  }
  return new Uint8Array(memory, base + start, end - start)
}

/** The same as `bytes.subarray(start, end)`. */
export function bufferOver(bytes: Buffer, start: number, end: number): Buffer {
  if (QuickBuffer === undefined || bytes.length > LARGEST_REMEMBERED)
    return bytes.subarray(start, end)
  if (bytes !== remembered) remember(bytes)
  return new QuickBuffer(memory, base + start, end - start)
}

/** All of `bytes`, for copying a few words without making a view. */
export function wordsOf(bytes: Uint8Array): DataView {
  if (bytes !== remembered) {
    if (bytes.length > LARGEST_REMEMBERED) return new DataView(bytes.buffer, bytes.byteOffset)
    remember(bytes)
  }
  return (words ??= new DataView(memory, base))
}

/** A copy that is the whole of a new ArrayBuffer, and so shows nothing else and can be transferred. */
export function ownCopy(bytes: Uint8Array, start = 0, end = bytes.length): Buffer {
  const source = end - start === bytes.length ? bytes : viewOf(bytes, start, end)
  if (QuickBuffer !== undefined) return new QuickBuffer(source)
  const copy = Buffer.allocUnsafeSlow(source.length)
  copy.set(source)
  return copy
}

/** Like {@link ownCopy}, for bytes that are ours to give away: they may need no copy. */
export function own(bytes: Buffer, start = 0, end = bytes.length): Buffer {
  const isWhole = end - start === bytes.length && bytes.length === bytes.buffer.byteLength
  return isWhole ? bytes : ownCopy(bytes, start, end)
}
