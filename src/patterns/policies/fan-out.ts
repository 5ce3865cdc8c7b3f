import {retain} from "../../pipes/frames.js"
import type {Pipe} from "../../pipes/pipe.js"
import type {Frames} from "../../zmtp/frame.js"

/** Sends to each of `pipes` that has room. Returns how many had none. */
export function fanOut(frames: Frames, pipes: Iterable<Pipe>): number {
  let retained: Frames | undefined
  let dropped = 0
  for (const pipe of pipes) {
    if (pipe.isClear) pipe.write(frames)
    else if (pipe.hasRoom) pipe.enqueue((retained ??= retain(frames)))
    else dropped++
  }
  return dropped
}
