/**
 * Decides which messages are written at once, and which wait to share a system call. Waiting ends
 * with the tick, and a program that computes can make a tick last. So only a real burst waits: a
 * message that follows a pause, and the first several after it or of a tick, are out before their
 * sender has a chance to block.
 */
import {atEndOfTick, nextTurn, now} from "../../runtime/clock.js"
import {atExit, isExiting} from "../../runtime/exit.js"
import {isIoThread} from "../../runtime/host.js"
import {BUDGET_MS, isSaturated} from "../../runtime/pacer.js"
import {once} from "../../util/once.js"
import {Ring} from "../../util/ring.js"

export interface Batch {
  /** How many times it has been added to since it was last due. */
  uses: number
  flush(): void
}

const SEVERAL = 8
/** In a sustained burst to many peers, even the first message of a tick waits for all but these. */
const EAGER_BATCHES = 16
/** The gap that ends a burst. In a sustained one, the loop's own turns leave longer gaps. */
const PAUSE = 1
const SUSTAINED_PAUSE = 10

const waiting = new Ring<Batch>()
let isScheduled = false
let lastActive = 0
let uses = 0
/** The last tick was a burst to many peers. Several writes to each would cost the next one dearly. */
let wasWide = false
/** The last tick was that, or a burst that spent its whole budget, and there has been no pause since. */
let isSustained = false

/** `process.exit()` cuts the tick short, and would strand its batches. */
export const flushAtExit = once(() => atExit(flushWaiting.bind(undefined, Infinity)))

/** Call on adding to a batch at this `time`. Returns whether to write it now. */
export function isDue(batch: Batch, time: number): boolean {
  const gap = time - lastActive
  if (gap > (isSaturated() ? SUSTAINED_PAUSE : PAUSE)) {
    flushWaiting(Infinity)
    isSustained &&= wasWide && gap <= SUSTAINED_PAUSE
  }
  if (time > lastActive) lastActive = time
  uses++
  if (++batch.uses > 1) return isExiting() || (batch.uses <= SEVERAL && !isSustained && !isIoThread)

  waiting.push(batch)
  if (!isScheduled) atEndOfTick(onEndOfTick)
  isScheduled = true
  return waiting.length <= EAGER_BATCHES || !isSustained || !isSaturated() || isExiting()
}

function onEndOfTick(): void {
  wasWide = waiting.length > EAGER_BATCHES && uses > SEVERAL * waiting.length
  isSustained = wasWide || (isSaturated() && (uses > SEVERAL || isSustained))
  uses = 0
  flushWaiting(waiting.length > EAGER_BATCHES ? BUDGET_MS : Infinity)
  // Those that the budget did not reach wait a turn, and grow meanwhile.
  isScheduled = waiting.length > 0
  if (isScheduled) nextTurn(onEndOfTick)
}

function flushWaiting(budget: number): void {
  const end = now() + budget
  for (let batch; (batch = waiting.shift());) {
    batch.uses = 0
    batch.flush()
    if (budget !== Infinity && now() > end) break
  }
  lastActive = now()
}
