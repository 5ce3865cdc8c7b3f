import {copyOf, sizeOf} from "../util/bytes.js"
import {type Frames, SHARE_THRESHOLD} from "../zmtp/frame.js"
import {MAX_MESSAGE_BYTES, MAX_MESSAGE_FRAMES} from "../zmtp/limits.js"

/** Makes frames safe to keep after `send` has returned, by copying the small ones. */
export function retain(frames: Frames): Frames {
  return frames.map(frame => (frame.length < SHARE_THRESHOLD ? copyOf(frame) : frame))
}

/** Whether a peer with our own limits would take this message. */
export function mayBeSent(frames: Frames, maxMessageSize: number): boolean {
  const maxBytes = Math.max(MAX_MESSAGE_BYTES, maxMessageSize)
  return frames.length <= MAX_MESSAGE_FRAMES && sizeOf(frames) <= maxBytes
}
