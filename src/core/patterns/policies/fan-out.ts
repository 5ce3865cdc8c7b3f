import {countDropped, type Counters} from "../../pipes/counters.js"
import {retain} from "../../pipes/frames.js"
import type {Pipe} from "../../pipes/pipe.js"
import {type Frames, SHARE_THRESHOLD} from "../../../zmtp/frame.js"

/** Sends to each of `pipes` that has room. For the others it is dropped. */
export function fanOut(frames: Frames, pipes: readonly Pipe[], counters: Counters): void {
  // Otherwise each connection would make a copy of its own.
  const isShared = pipes.length > 1 && frames.some(({length}) => length >= SHARE_THRESHOLD)
  let retained: Frames | undefined
  let batched: Pipe[] | undefined
  for (const pipe of pipes) {
    if (!pipe.hasRoom && !pipe.replacesQueued(frames))
      countDropped(counters, "queue-full", "a subscriber's queue is full")
    else if (pipe.writeToAll) (batched ??= []).push(pipe)
    else if (pipe.canWriteNow) pipe.write(isShared ? (retained ??= retain(frames)) : frames)
    else pipe.enqueue((retained ??= retain(frames)))
  }
  batched?.[0].writeToAll?.(frames, batched)
}
