/**
 * Work that any number of peers can bring about at once, such as a handshake's key agreements. Done as
 * it came, a crowd's would make one turn of the event loop last as long as all of it. So it has a share
 * of each turn, and the rest waits in line.
 */
import {Ring} from "../util/ring.js"
import {nextTurn, now} from "./clock.js"

/** In milliseconds. */
const LEAST_SHARE = 1
/** A turn that is long anyway gives this much of its length, or a busy program would starve the line. */
const SHARE_OF_A_LONG_TURN = 0.2

const line = new Ring<() => void>()
let spent = 0
/** When the turn that is being counted began. */
let turnStart: number | undefined

/** Does `work`, which must not throw, now if that is fair. If not, returns false and does it in a later turn. */
export function runThrottled(work: () => void): boolean {
  if (turnStart === undefined) beginTurn()
  const mustWait = line.length > 0 || spent >= LEAST_SHARE
  if (mustWait) line.push(work)
  else perform(work)
  return !mustWait
}

function beginTurn(): void {
  turnStart = now()
  spent = 0
  nextTurn(endTurn)
}

function endTurn(): void {
  const share = Math.max(
    LEAST_SHARE,
    SHARE_OF_A_LONG_TURN * (now() - (turnStart as number) - spent),
  )
  turnStart = undefined
  if (line.length === 0) return
  beginTurn()
  for (let work; spent < share && (work = line.shift());) perform(work)
}

function perform(work: () => void): void {
  const start = now()
  work()
  spent += now() - start
}
