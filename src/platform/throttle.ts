/**
 * Throttles CPU work that many peers can trigger at once, such as handshake key agreements. Run
 * immediately, a burst of it would block the event loop. So it gets a time budget in each turn of
 * the loop, and the rest is queued.
 */
import {Ring} from "../util/ring.js"
import {nextTurn, now} from "./node/clock.js"

/** In milliseconds. */
const MIN_BUDGET = 1
/**
 * After a long turn the budget is this fraction of it, or a busy program would starve the queue.
 */
const LONG_TURN_FRACTION = 0.2

const queue = new Ring<() => void>()
let spent = 0
/** When the turn that is being counted began. */
let turnStart: number | undefined

/**
 * Runs `work` now if the budget allows. Otherwise queues it for a later turn and returns false.
 * `work` must not throw.
 */
export function runThrottled(work: () => void): boolean {
  if (turnStart === undefined) beginTurn()
  const mustWait = queue.length > 0 || spent >= MIN_BUDGET
  if (mustWait) queue.push(work)
  else perform(work)
  return !mustWait
}

function beginTurn(): void {
  turnStart = now()
  spent = 0
  nextTurn(endTurn)
}

function endTurn(): void {
  const budget = Math.max(MIN_BUDGET, LONG_TURN_FRACTION * (now() - (turnStart as number) - spent))
  turnStart = undefined
  if (queue.length === 0) return
  beginTurn()
  for (let work; spent < budget && (work = queue.shift());) perform(work)
}

function perform(work: () => void): void {
  const start = now()
  work()
  spent += now() - start
}
