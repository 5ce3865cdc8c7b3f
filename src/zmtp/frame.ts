import {isStable} from "../util/bytes.js"
import type {Output} from "./output.js"

/** The bits of a frame's first byte. */
export const MORE = 0x01
export const LONG = 0x02
export const COMMAND = 0x04

export const SHORT_HEADER = 2
export const LONG_HEADER = 9
const MAX_SHORT_BODY = 255

/** From this size, a frame gets memory of its own, which is passed on in place of a further copy. */
export const SHARE_THRESHOLD = 16 * 1024

/** The frames of one message. */
export type Frames = readonly Uint8Array[]

/** Where a connection's frames go. */
export interface FrameWriter {
  readonly output: Output
  /** Keeps no reference to `body`, unless that `isStable`. */
  write(flags: number, body: Uint8Array): void
  /** Adds a frame whose body the caller fills in. Returns where that starts in the output's `slab`. */
  reserve(flags: number, size: number): number
}

/** Writes a frame header and reserves `room` bytes after it. Returns where they start. */
export function writeHeader(output: Output, flags: number, size: number, room: number): number {
  if (size <= MAX_SHORT_BODY) {
    const at = output.reserve(SHORT_HEADER + room)
    output.slab[at] = flags
    output.slab[at + 1] = size
    return at + SHORT_HEADER
  }
  const at = output.reserve(LONG_HEADER + room)
  output.slab[at] = flags | LONG
  writeUint32(output.slab, at + 1, Math.floor(size / 2 ** 32))
  writeUint32(output.slab, at + 5, size >>> 0)
  return at + LONG_HEADER
}

export function writeFrame(output: Output, flags: number, body: Uint8Array): void {
  const size = body.length
  if (isStable(body)) {
    writeHeader(output, flags, size, 0)
    output.share(body)
  } else {
    const at = writeHeader(output, flags, size, size)
    output.slab.set(body, at)
  }
}

/** Big-endian, without the argument checks of Buffer's methods. */
export function writeUint32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24
  bytes[at + 1] = value >>> 16
  bytes[at + 2] = value >>> 8
  bytes[at + 3] = value
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0
}
