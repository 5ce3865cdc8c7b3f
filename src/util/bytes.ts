// The global of this name is a getter, which would be called for every frame.
import {Buffer} from "node:buffer"

export const EMPTY: Buffer = Buffer.alloc(0)

/**
 * Zeroed memory for a secret. It is outside Node's shared Buffer pool, and outside the V8 heap,
 * whose collector would leave copies behind as it moves objects.
 */
export function secretBytes(length: number): Buffer {
  return Buffer.from(new ArrayBuffer(length))
}

export function sizeOf(parts: readonly Uint8Array[]): number {
  let size = 0
  for (let i = 0; i < parts.length; i++) size += parts[i].length
  return size
}

/** Joins `parts` in memory from {@link secretBytes}. */
export function joinSecret(...parts: Uint8Array[]): Buffer {
  return fillWith(secretBytes(sizeOf(parts)), parts)
}

/** Joins `parts` as the whole of a new ArrayBuffer, which can be transferred. */
export function ownJoin(parts: readonly Uint8Array[]): Buffer {
  return fillWith(Buffer.allocUnsafeSlow(sizeOf(parts)), parts)
}

function fillWith(joined: Buffer, parts: readonly Uint8Array[]): Buffer {
  let offset = 0
  for (const part of parts) {
    // A transferred (detached) buffer has length 0, and copying from it throws.
    if (part.length > 0) joined.set(part, offset)
    offset += part.length
  }
  return joined
}

export function wipe(...secrets: Array<Uint8Array | undefined>): void {
  for (const secret of secrets) secret?.fill(0)
}

export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length)
  copy.set(bytes)
  return copy
}

/** A view of `bytes[start, end)`, without a copy. */
export function viewOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start)
}

/** A copy that fills a new ArrayBuffer, so it exposes no other data and can be transferred. */
export function ownCopy(bytes: Uint8Array, start = 0, end = bytes.length): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start)
  copy.set(end - start === bytes.length ? bytes : viewOf(bytes, start, end))
  return copy
}

/**
 * Like {@link ownCopy}, but skips the copy if `bytes` already fills its ArrayBuffer. The caller
 * gives up `bytes`.
 */
export function toOwnBuffer(bytes: Buffer, start = 0, end = bytes.length): Buffer {
  const isWhole = end - start === bytes.length && bytes.length === bytes.buffer.byteLength
  return isWhole ? bytes : ownCopy(bytes, start, end)
}

export function asBuffer(view: ArrayBufferView): Buffer {
  return Buffer.isBuffer(view) ? view : Buffer.from(view.buffer, view.byteOffset, view.byteLength)
}

/** Bytes as a string with one character each, to serve as a Map key. */
export function binaryString(bytes: Uint8Array): string {
  return asBuffer(bytes).toString("latin1")
}

export function fromBinaryString(text: string): Buffer {
  return Buffer.from(text, "latin1")
}

/**
 * Undefined unless the bytes are UTF-8. `toString` would map different bytes to the same U+FFFD.
 */
export function strictText(bytes: Buffer): string | undefined {
  const text = bytes.toString()
  try {
    if (text.includes("\ufffd")) new TextDecoder("utf-8", {fatal: true}).decode(bytes)
    return text
  } catch {
    return undefined
  }
}

/** Different bytes give different text. If they are not UTF-8, each above 127 becomes a lone surrogate. */
export function distinctText(bytes: Buffer): string {
  const escape = (character: string): string =>
    String.fromCharCode(0xdc00 + character.charCodeAt(0))
  return strictText(bytes) ?? binaryString(bytes).replace(/[\x80-\xff]/g, escape)
}

/** A peer's text, made safe to put in an error message or a log line. */
export function printable(text: string): string {
  return text.slice(0, 64).replace(/[^ -~]/g, "?")
}

/** The bytes of a string option or a topic. */
export function toBytes(value: unknown): Buffer {
  if (value === null) return EMPTY
  if (typeof value === "string") return Buffer.from(value)
  if (ArrayBuffer.isView(value)) return copyOf(asBuffer(value))
  throw new TypeError("Option value must be a string or buffer")
}

/** Below this size, a copy costs less than keeping track of a buffer, and so does collecting one. */
const MIN_TRACKED_SIZE = 16 * 1024

/**
 * Frees a large buffer now, which costs far less than garbage collection. The caller must be its
 * only owner. A view that is kept by mistake becomes empty, so it never exposes other data.
 */
export function free(bytes: Uint8Array): void {
  if (bytes.length < MIN_TRACKED_SIZE || bytes.length < bytes.buffer.byteLength) return
  // Node 20 has no `transfer`, and leaves it to the collector.
  ;(bytes.buffer as {transfer?(length: number): unknown}).transfer?.(0)
}

/** The large frames that no program can change, and so need no further copy on their way out. */
const stableFrames = new WeakMap<Uint8Array, "shared" | "disposable">()

/** Declares that only the library has this frame. */
export function markStable(frame: Uint8Array): void {
  if (frame.length >= MIN_TRACKED_SIZE) stableFrames.set(frame, "shared")
}

/** The same, and that it will be sent on one connection only. */
export function markDisposable(frame: Uint8Array): void {
  if (frame.length >= MIN_TRACKED_SIZE) stableFrames.set(frame, "disposable")
}

export function isStable(frame: Uint8Array): boolean {
  return frame.length >= MIN_TRACKED_SIZE && stableFrames.has(frame)
}

/** Call when a frame has been sent. */
export function freeIfDisposable(frame: Uint8Array): void {
  if (frame.length >= MIN_TRACKED_SIZE && stableFrames.get(frame) === "disposable") free(frame)
}
