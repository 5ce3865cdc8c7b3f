import {CatchUp} from "./catch-up.js"
import {nextTurn, now, type Timer} from "./node/clock.js"

/** A timer that fires this many ms late means that our event loop was blocked. */
const STALL_THRESHOLD = 20

/** For the timers that belong to no socket in particular. */
export const thisThread = new CatchUp()

/** A timeout on a peer. If it expires while the event loop is blocked, it restarts once. */
export function deadline(delay: number, onTimeout: () => void): Timer {
  const due = now() + delay
  let timer = thisThread.timeout(delay, () => {
    if (now() - due < STALL_THRESHOLD) onTimeout()
    else timer = thisThread.timeout(delay, onTimeout)
  })
  return {
    cancel() {
      timer.cancel()
    },
  }
}

/** Resolves when this thread has been reading for `duration` ms. With 0, it reads for one whole turn. */
export function readFor(duration: number): Promise<void> {
  return new Promise(resolve => {
    if (duration > 0) deadline(duration, resolve)
    // The current turn may be past its I/O phase, so it does not count.
    else nextTurn(nextTurn.bind(undefined, resolve))
  })
}
