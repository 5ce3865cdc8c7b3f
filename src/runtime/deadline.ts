import {after, nextTurn, now, type Timer} from "./clock.js"

/** A timer that is later than this says that our loop was blocked, which is no fault of a peer. */
const STALL = 20

/**
 * A timer for giving up on a peer. Node runs timers before it reads, so this one waits for a read.
 * And time in which we were blocked, and so could not do our part, is granted again, once.
 */
export function deadline(delay: number, giveUp: () => void): Timer {
  const due = now() + delay
  let cancelled = false
  const judge = (): void => {
    nextTurn(() => {
      if (!cancelled) giveUp()
    })
  }
  let timer = after(delay, () => {
    if (now() - due < STALL) judge()
    else timer = after(delay, judge)
  })
  return {
    cancel() {
      cancelled = true
      timer.cancel()
    },
  }
}
