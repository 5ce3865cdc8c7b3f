import type {ServedCall} from "./served-call.js"

const SAMPLES = {fewest: 4, most: 32}
/** A request that starts within this many ms of its arrival has not waited. */
const NO_WAIT = 5
/** Allows for the way back, in ms, and for a handler that is a little slower than those before it. */
const MARGIN = {fixed: 5, factor: 1.1}
/** If the last handler was this many times quicker than those before it, they are out of date. */
const SUDDEN_CHANGE = 4

/**
 * Judges by recent handlers whether a call can still finish. Under overload, skipping only the expired
 * calls would not do: each of the others would start just too late.
 */
export class HandlerTimes {
  /** The latest is last. */
  readonly #durations: number[] = []
  #lastEnd = -Infinity

  add(startedAt: number, endedAt: number): void {
    if (this.#durations.push(endedAt - startedAt) > SAMPLES.most) this.#durations.shift()
    this.#lastEnd = endedAt
  }

  isTooLate({arrivedAt, expiresAt}: ServedCall, time: number): boolean {
    if (time >= expiresAt) return true
    const durations = this.#durations
    const hasWaited = time - arrivedAt >= NO_WAIT && this.#lastEnd >= arrivedAt
    if (!hasWaited || durations.length < SAMPLES.fewest) return false
    const available = (expiresAt - time - MARGIN.fixed) / MARGIN.factor
    if (available >= SUDDEN_CHANGE * durations[durations.length - 1]) return false
    const sorted = Float64Array.from(durations).sort()
    const quantile = (fraction: number): number =>
      sorted[Math.floor(fraction * (sorted.length - 1))]
    // A few slow handlers among quick ones must not condemn a call that has most of its time left.
    return available < Math.max(quantile(0.5), Math.min(quantile(0.9), (expiresAt - arrivedAt) / 2))
  }
}
