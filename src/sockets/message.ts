/// <reference types="node" preserve="true" />
import {isAnyArrayBuffer} from "node:util/types"
import {asBuffer, copyOf, EMPTY} from "../util/bytes.js"
import {type Frames, SHARE_THRESHOLD} from "../zmtp/frame.js"

/** A received frame. */
export type Message = Buffer

/** What `send` takes as a frame. */
export type MessageLike = ArrayBufferView | ArrayBuffer | SharedArrayBuffer | string | number | null

export function toFrames(message: unknown): Uint8Array[] {
  if (!Array.isArray(message)) {
    if (message === undefined) throw new TypeError("Message must be present")
    return [toFrame(message)]
  }
  // Not `map`, which would skip the holes of a sparse array.
  const frames = new Array<Uint8Array>(message.length)
  for (let i = 0; i < frames.length; i++) frames[i] = toFrame(message[i])
  return frames
}

function toFrame(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value
  if (typeof value === "string") return Buffer.from(value)
  if (value === null) return EMPTY
  if (ArrayBuffer.isView(value)) return asBuffer(value)
  if (isAnyArrayBuffer(value)) return new Uint8Array(value)
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- anything else goes as its string
  return Buffer.from(String(value))
}

export function sizeOf(frames: Frames): number {
  let size = 0
  for (let i = 0; i < frames.length; i++) size += frames[i].length
  return size
}

/** Makes frames safe to keep after `send` has returned, by copying the small ones. */
export function retain(frames: Frames): Frames {
  return frames.map(frame => (frame.length < SHARE_THRESHOLD ? copyOf(frame) : frame))
}

/** The bytes of a string option or a topic. */
export function toBytes(value: unknown): Buffer {
  if (value === null) return EMPTY
  if (typeof value === "string") return Buffer.from(value)
  if (ArrayBuffer.isView(value)) return copyOf(asBuffer(value))
  throw new TypeError("Option value must be a string or buffer")
}
