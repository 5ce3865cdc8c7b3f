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

/** Resolves when this thread has been reading for `duration` ms. With 0, it reads for one whole turn. */
export function readFor(duration: number): Promise<void> {
  return new Promise(resolve => {
    if (duration > 0) deadline(duration, resolve)
    // The current turn may be past its I/O phase, so it does not count.
    else nextTurn(nextTurn.bind(undefined, resolve))
  })
}
