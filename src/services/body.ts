import {toFrames} from "../core/pipes/message.js"
import {EMPTY} from "../util/bytes.js"
import {isError} from "../util/errors.js"
import type {Frames} from "../zmtp/frame.js"

/** What a handler returns or a generator yields, as frames. An Error is never a message. */
export function toBody(value: unknown): Frames {
  if (isError(value)) throw value
  const frames = toFrames(value)
  // A message cannot have no frames, and the peer is waiting for one.
  return frames.length > 0 ? frames : [EMPTY]
}
