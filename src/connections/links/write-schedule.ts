/**
 * Decides which messages are written at once, and which are batched into one system call. Batches
 * are flushed at the end of the tick, which a busy program can delay for long. So only a real burst
 * is batched: the first few messages of a tick, or after a pause, are written before their sender
 * has a chance to block.
 */
import {atEndOfTick, nextTurn, now} from "../../platform/node/clock.js"
import {atExit, isExiting} from "../../platform/node/exit.js"
import {isIoThread} from "../../platform/node/host.js"
import {BUDGET_MS, isSaturated} from "../../platform/pacer.js"
import {once} from "../../util/once.js"
import {Ring} from "../../util/ring.js"

export interface Batch {
  /** How many times it has been added to since it was last due. */
  appendCount: number
  flush(): void
}

const EAGER_WRITES = 8
/** In a sustained burst to many peers, only this many get a tick's first message at once. */
const EAGER_BATCHES = 16
/** The gap that ends a burst. In a sustained one, the loop's own turns leave longer gaps. */
const BURST_GAP = 1
const SUSTAINED_BURST_GAP = 10

const waiting = new Ring<Batch>()
let isScheduled = false
let lastActive = 0
let appendCount = 0
/** The last tick was a burst to many peers. Several writes to each would cost the next one dearly. */
let wasFanOutBurst = false
/** The last tick was a burst to many peers or used up its time budget, with no pause since. */
let isSustained = false

let writerCount = 0
let cancelExitAction: (() => void) | undefined

/** `process.exit()` cuts the tick short, and would strand its batches. Returns a function to call at close. */
export function flushAtExit(): () => void {
  if (writerCount++ === 0) cancelExitAction = atExit(flushWaiting.bind(undefined, Infinity))
  return once(() => {
    if (--writerCount === 0) cancelExitAction?.()
  })
}

/** Call on adding to a batch at this `time`. Returns whether to write it now. */
export function isDue(batch: Batch, time: number): boolean {
  const gap = time - lastActive
  if (gap > (isSaturated() ? SUSTAINED_BURST_GAP : BURST_GAP)) {
    flushWaiting(Infinity)
    isSustained &&= wasFanOutBurst && gap <= SUSTAINED_BURST_GAP
  }
  if (time > lastActive) lastActive = time
  appendCount++
  if (++batch.appendCount > 1)
    return isExiting() || (batch.appendCount <= EAGER_WRITES && !isSustained && !isIoThread)

  waiting.push(batch)
  if (!isScheduled) atEndOfTick(onEndOfTick)
  isScheduled = true
  return waiting.length <= EAGER_BATCHES || !isSustained || !isSaturated() || isExiting()
}

function onEndOfTick(): void {
  wasFanOutBurst = waiting.length > EAGER_BATCHES && appendCount > EAGER_WRITES * waiting.length
  isSustained = wasFanOutBurst || (isSaturated() && (appendCount > EAGER_WRITES || isSustained))
  appendCount = 0
  flushWaiting(waiting.length > EAGER_BATCHES ? BUDGET_MS : Infinity)
  // Batches left over when the time budget ran out are flushed next turn, and grow meanwhile.
  isScheduled = waiting.length > 0
  if (isScheduled) nextTurn(onEndOfTick)
}

function flushWaiting(budget: number): void {
  const end = now() + budget
  for (let batch; (batch = waiting.shift());) {
    batch.appendCount = 0
    batch.flush()
    if (budget !== Infinity && now() > end) break
  }
  lastActive = now()
}
