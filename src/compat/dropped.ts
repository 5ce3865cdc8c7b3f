import {warn} from "../platform/warnings.js"

let dropped = 0
let nextWarning = 1

/** Warns of the 1st, 10th, 100th message and so on, because a peer decides how many there are. */
export function reportDropped(reason: string): void {
  if (++dropped < nextWarning) return
  nextWarning *= 10
  warn(
    "PUREZMQ_MESSAGE_DROPPED",
    `A version 5 socket dropped a message, ${dropped} so far: ${reason}`,
  )
}
