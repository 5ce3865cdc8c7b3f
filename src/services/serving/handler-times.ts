import type {ServedCall} from "./served-call.js"

const SAMPLES = 32
/** A request that starts within this many ms of its arrival has not waited. */
const NO_WAIT = 5
/** Allows for the way back, in ms, and for a handler that is a little slower than those before it. */
const MARGIN = {fixed: 5, factor: 1.1}

/**
 * Judges by recent handlers whether a call can still finish. Under overload, skipping only the expired
 * calls would not do: each of the others would start just too late.
 */
export class HandlerTimes {
  readonly #durations: number[] = []
  #sorted: Float64Array | undefined
  #count = 0
  #lastEnd = -Infinity

  add(startedAt: number, endedAt: number): void {
    this.#durations[this.#count++ % SAMPLES] = endedAt - startedAt
    this.#lastEnd = endedAt
    if (this.#count < SAMPLES || this.#count % (SAMPLES / 4) === 0) this.#sorted = undefined
  }

  isTooLate({arrivedAt, expiresAt}: ServedCall, time: number): boolean {
    if (time >= expiresAt) return true
    const hasWaited = time - arrivedAt >= NO_WAIT && this.#lastEnd >= arrivedAt
    if (!hasWaited || expiresAt === Infinity) return false
    // A few slow handlers among quick ones must not condemn a call that has most of its time left.
    const cautious = Math.min(this.#quantile(0.9), (expiresAt - arrivedAt) / 2)
    return expiresAt - time < Math.max(this.#quantile(0.5), cautious)
  }

  #quantile(fraction: number): number {
    const sorted = (this.#sorted ??= Float64Array.from(this.#durations).sort())
    return MARGIN.fixed + MARGIN.factor * sorted[Math.floor(fraction * sorted.length)]
  }
}
