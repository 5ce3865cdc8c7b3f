import {copyOf} from "../util/bytes.js"
import {type Frames, SHARE_THRESHOLD} from "../zmtp/frame.js"
import {MAX_MESSAGE_BYTES, MAX_MESSAGE_FRAMES} from "../zmtp/limits.js"

export function sizeOf(frames: Frames): number {
  let size = 0
  for (let i = 0; i < frames.length; i++) size += frames[i].length
  return size
}

/** Makes frames safe to keep after `send` has returned, by copying the small ones. */
export function retain(frames: Frames): Frames {
  return frames.map(frame => (frame.length < SHARE_THRESHOLD ? copyOf(frame) : frame))
}

/** Whether a peer with our own limits would take this message. */
export function mayBeSent(frames: Frames, maxMessageSize: number): boolean {
  const maxBytes = Math.max(MAX_MESSAGE_BYTES, maxMessageSize)
  return frames.length <= MAX_MESSAGE_FRAMES && sizeOf(frames) <= maxBytes
}
