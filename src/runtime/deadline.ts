import {after, nextTurn, now, type Timer} from "./clock.js"

/** A timer that fires this many ms late means that our event loop was blocked. */
const STALL_THRESHOLD = 20

/**
 * A timeout on a peer. Node runs timers before I/O, so this lets pending reads run before it fires.
 * If it expires while the event loop is blocked, it restarts once.
 */
export function deadline(delay: number, onTimeout: () => void): Timer {
  const due = now() + delay
  let cancelled = false
  const expireAfterRead = (): void => {
    nextTurn(() => {
      if (!cancelled) onTimeout()
    })
  }
  let timer = after(delay, () => {
    if (now() - due < STALL_THRESHOLD) expireAfterRead()
    else timer = after(delay, expireAfterRead)
  })
  return {
    cancel() {
      cancelled = true
      timer.cancel()
    },
  }
}
