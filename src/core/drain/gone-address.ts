import type {DealerPattern} from "../patterns/dealer.js"
import type {Pipe} from "../pipes/pipe.js"
import {after, inMicrotask} from "../../platform/node/clock.js"
import type {ServiceHost} from "../host.js"

/** How long an address that has gone has to answer what it was sent. */
const ANSWER_LIMIT = 10_000

/** For `everyAddress`: hangs up on a retired pipe when its peer has answered everything. */
export function closeWhenAnswered(
  {traits, registry, work}: ServiceHost,
  pattern: DealerPattern,
  pipe: Pipe,
): void {
  if (!pipe.attached) return
  // Nobody counts the replies that are due to plain messages.
  const mayGetReplies = traits.receives && pattern.used.has(pipe)
  const check = (): void => {
    const isBusy = pipe.isConnected && (mayGetReplies || pipe.work.handlers + pipe.work.replies > 0)
    if (pipe.attached && !isBusy) pipe.hangUp(ANSWER_LIMIT)
  }
  const onProgress = (changed: Pipe | undefined): void => {
    if (changed === pipe) inMicrotask(check)
  }
  const timer = after(ANSWER_LIMIT, pipe.hangUp.bind(pipe, 0))
  const stopWatching = registry.watch({
    detached(detached) {
      if (detached !== pipe) return
      timer.cancel()
      stopWatching()
      work.listeners.delete(onProgress)
    },
  })
  work.listeners.add(onProgress)
  onProgress(pipe)
}
