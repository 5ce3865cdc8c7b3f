import {retain} from "../../pipes/frames.js"
import type {Pipe} from "../../pipes/pipe.js"
import type {Frames} from "../../zmtp/frame.js"

/** Sends to each of `pipes` that has room. Returns how many had none. */
export function fanOut(frames: Frames, pipes: Iterable<Pipe>): number {
  let retained: Frames | undefined
  let together: Pipe[] | undefined
  let dropped = 0
  for (const pipe of pipes) {
    if (!pipe.hasRoom && !pipe.supersedes(frames)) dropped++
    else if (pipe.writeToAll) (together ??= []).push(pipe)
    else if (pipe.isClear) pipe.write(frames)
    else pipe.enqueue((retained ??= retain(frames)))
  }
  together?.[0].writeToAll?.(frames, together)
  return dropped
}
