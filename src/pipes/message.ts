/// <reference types="node" preserve="true" />
import {isAnyArrayBuffer} from "node:util/types"
import {asBuffer, EMPTY} from "../util/bytes.js"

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
