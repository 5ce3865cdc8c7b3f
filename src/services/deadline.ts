/* eslint-disable no-restricted-globals -- a deadline counts as the program's own Date does */
/** A deadline is a time of day. Inside, and on the wire, there is only how long is left. */
import {LONGEST_DELAY, now} from "../platform/node/clock.js"

/** Returns a time on the clock of `now`. What no timer reaches is for ever. */
export function fromDeadline(deadline: unknown): number {
  const time = typeof deadline === "object" ? deadline?.valueOf() : deadline
  if (typeof time !== "number" || Number.isNaN(time))
    throw new TypeError("deadline must be a Date, or a number as Date.now() gives")
  const left = time - Date.now()
  return left > LONGEST_DELAY ? Infinity : now() + left
}

export function toDeadline(time: number): number {
  return Math.floor(Date.now() + time - now())
}
