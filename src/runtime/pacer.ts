/**
 * A loop of `await send()` or `await receive()` that never has to wait would never let the event
 * loop turn. So all sockets draw on one budget, and when it is spent they wait for the next turn.
 */
import {nextTurn, now} from "./clock.js"

export const BUDGET_MS = 1

/**
 * The clock is read once in a stride of work, where a small message is one unit and so is each KiB.
 * The stride shrinks to one when the program is slow between calls, as a busy worker is.
 */
const LONGEST_STRIDE = 16

let stride = 1
let credit = 0
let lastCheck = 0
let sliceStart: number | undefined
let pause: Promise<void> | undefined
let resume: (() => void) | undefined
let saturated = false

/** Charges for one message. If the budget is spent, returns the next turn of the event loop. */
export function pace(bytes: number): Promise<void> | undefined {
  credit -= 1 + (bytes >>> 10)
  return credit > 0 ? undefined : checkClock()
}

/** The next turn, if the budget is spent. Charges nothing. */
export function currentPause(): Promise<void> | undefined {
  return pause
}

/** Whether the last turn that had any work spent its whole budget. */
export function isSaturated(): boolean {
  return saturated
}

function checkClock(): Promise<void> | undefined {
  if (pause !== undefined) return pause
  const time = now()
  if (sliceStart === undefined) {
    sliceStart = time
    nextTurn(newTurn)
  } else if (time - lastCheck > BUDGET_MS) {
    stride = 1
  } else if (stride < LONGEST_STRIDE) {
    stride++
  }
  lastCheck = time
  if (time - sliceStart <= BUDGET_MS) {
    credit = stride
    return undefined
  }
  credit = 0
  return (pause = new Promise(resolve => (resume = resolve)))
}

function newTurn(): void {
  saturated = pause !== undefined
  resume?.()
  sliceStart = pause = resume = undefined
}
