import type {Options} from "../options/table.js"
import {copyOf, isStable, markDisposable, markStable, ownCopy, sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import {isTooLargeFor} from "../../zmtp/extension.js"
import {type Frames, SHARE_THRESHOLD} from "../../zmtp/frame.js"
import {MAX_MESSAGE_BYTES, MAX_MESSAGE_FRAMES} from "../../zmtp/limits.js"
import type {PeerConnection} from "./pipe.js"

/** Makes frames safe to keep after `send` has returned. A large one is copied only this once. */
export function retain(frames: Frames): Frames {
  return frames.map(frame => retainFrame(frame, markStable))
}

/** The same for frames that go to one connection, once. Their memory is freed after that. */
export function retainForOneUse(frames: Frames): Frames {
  return frames.map(frame => retainFrame(frame, markDisposable))
}

function retainFrame(frame: Uint8Array, mark: (copy: Uint8Array) => void): Uint8Array {
  if (frame.length < SHARE_THRESHOLD) return copyOf(frame)
  if (isStable(frame)) return frame
  const copy = ownCopy(frame)
  mark(copy)
  return copy
}

/** Whether a peer with our own limits would take this message. */
export function fitsSizeLimits(frames: Frames, maxMessageSize: number): boolean {
  const maxBytes = Math.max(MAX_MESSAGE_BYTES, maxMessageSize)
  return frames.length <= MAX_MESSAGE_FRAMES && sizeOf(frames) <= maxBytes
}

/** An envelope can add a little, so anything near a limit needs a closer look. */
export function needsSizeCheck(frames: Frames, size: number): boolean {
  return 2 * size > MAX_MESSAGE_BYTES || 2 * frames.length > MAX_MESSAGE_FRAMES
}

/** Throws for a message that is too large to go on the wire. */
export function checkSize(frames: Frames, {maxMessageSize}: Options): void {
  if (fitsSizeLimits(frames, maxMessageSize)) return
  const limit = Math.max(MAX_MESSAGE_BYTES, maxMessageSize)
  throw errnoError(
    "EMSGSIZE",
    `a message has at most ${limit} bytes and ${MAX_MESSAGE_FRAMES} frames`,
  )
}

/** Throws for a message that would make this peer close its connection, and so harm other calls. */
export function checkSizeFor({extension}: PeerConnection, frames: Frames): void {
  if (extension && isTooLargeFor(extension.limits, frames))
    throw errnoError("EMSGSIZE", "the message is larger than the peer accepts")
}

export function asFrames(frames: Buffer[]): Buffer[] {
  return frames
}
