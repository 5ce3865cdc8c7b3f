/**
 * A loop of `await send()` or `await receive()` that never has to wait would never let the event
 * loop turn. So all sockets draw on one budget, and when it is spent they wait for the next turn.
 */
import {nextTurn, now} from "./node/clock.js"

export const BUDGET_MS = 1

/**
 * The clock is read only once per several units of work. Each message is one unit, plus one per
 * KiB. The interval drops to one unit when the program is slow between calls, as a busy worker is.
 */
const MAX_UNITS_PER_CHECK = 16

let unitsPerCheck = 1
let unitsLeft = 0
let lastCheck = 0
let sliceStart: number | undefined
let pause: Promise<void> | undefined
let resume: (() => void) | undefined
let saturated = false

/** Charges for one message. If the budget is spent, returns a promise for the next loop turn. */
export function pace(bytes: number): Promise<void> | undefined {
  unitsLeft -= 1 + (bytes >>> 10)
  return unitsLeft > 0 ? undefined : checkClock()
}

/** A promise for the next loop turn, if the budget is spent. Charges nothing. */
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
    unitsPerCheck = 1
  } else if (unitsPerCheck < MAX_UNITS_PER_CHECK) {
    unitsPerCheck++
  }
  lastCheck = time
  if (time - sliceStart <= BUDGET_MS) {
    unitsLeft = unitsPerCheck
    return undefined
  }
  unitsLeft = 0
  return (pause = new Promise(resolve => (resume = resolve)))
}

function newTurn(): void {
  saturated = pause !== undefined
  resume?.()
  sliceStart = pause = resume = undefined
}
