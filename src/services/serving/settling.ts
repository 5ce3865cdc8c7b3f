/**
 * An async handler that never waits has its reply at once, but that reaches us only some microtasks
 * later. Another handler could reuse the reply's buffer meanwhile. So none starts, on any socket, until
 * that reply has been taken or the microtasks have run out.
 */
import {atEndOfTick} from "../../platform/node/clock.js"

let unsettled: object | undefined
let isTickScheduled = false
const waiting = new Set<() => void>()

export function beginSettling(call: object): void {
  unsettled = call
  if (isTickScheduled) return
  isTickScheduled = true
  atEndOfTick(() => {
    isTickScheduled = false
    endSettling(unsettled)
  })
}

export function endSettling(call: object | undefined): void {
  if (call !== unsettled) return
  unsettled = undefined
  if (waiting.size === 0) return
  for (const wake of waiting) wake()
  waiting.clear()
}

/** If it returns true, `wake` is called when that has changed. */
export function isSettling(wake: () => void): boolean {
  if (unsettled) waiting.add(wake)
  return unsettled !== undefined
}
