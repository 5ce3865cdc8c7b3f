/**
 * A loop of `await send()` or `await receive()` that never has to wait would never let the event
 * loop turn. So all sockets draw on one budget, and when it is spent they wait for the next turn.
 */

const BUDGET_MS = 1
/** The clock is read once in this much work. A small message is one unit, and so is each KiB. */
const STRIDE = 32

let credit = STRIDE
let sliceStart: number | undefined
let pause: Promise<void> | undefined
let resume: (() => void) | undefined

/** Charges for one message. If the budget is spent, returns the next turn of the event loop. */
export function pace(bytes: number): Promise<void> | undefined {
  credit -= 1 + (bytes >>> 10)
  return credit > 0 ? undefined : checkClock()
}

/** The next turn, if the budget is spent. Charges nothing. */
export function currentPause(): Promise<void> | undefined {
  return pause
}

function checkClock(): Promise<void> | undefined {
  if (pause !== undefined) return pause
  const now = performance.now()
  if (sliceStart === undefined) {
    sliceStart = now
    setImmediate(newTurn)
  } else if (now - sliceStart > BUDGET_MS) {
    credit = 0
    return (pause = new Promise(resolve => (resume = resolve)))
  }
  credit = STRIDE
  return undefined
}

function newTurn(): void {
  resume?.()
  credit = STRIDE
  sliceStart = pause = resume = undefined
}
