/// <reference types="node" preserve="true" />
import {isAnyArrayBuffer} from "node:util/types"
import {asBuffer, EMPTY} from "../../util/bytes.js"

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
  const text = String(value)
  if (typeof value === "object" || value === undefined) refuseIfMeaningless(text)
  return Buffer.from(text)
}

/** An object with no `toString` of its own becomes the name of its class, in an array too. */
function refuseIfMeaningless(text: string): void {
  const name = /^undefined$|(?<=^|,)\[object [\w ]{1,64}\]/.exec(text)?.[0]
  if (name === undefined) return
  const problem = `A frame is a string or bytes, and this one would arrive as "${name}"`
  if (name === "undefined") throw new TypeError(`${problem}. For an empty frame, send null.`)
  const advice =
    name === "[object Promise]" ? "Await it" : "Encode it, with JSON.stringify for instance"
  throw new TypeError(`${problem}. ${advice}.`)
}
