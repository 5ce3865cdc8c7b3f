const SAMPLES = {fewest: 4, most: 32}
/** A peer chooses the names, so they are limited. */
const MAX_METHODS = 256
/** A request that starts within this many ms of its arrival has not waited. */
const NO_WAIT = 5
/** Allows for the way back, in ms, and for a call that is a little slower than those before it. */
const MARGIN = {fixed: 5, factor: 1.1}
/** If the last call was this many times quicker than those before it, they are out of date. */
const SUDDEN_CHANGE = 4

export interface WaitingCall {
  /** Undefined for a stream or an upload, whose length says nothing of the next one's. */
  readonly timedAs: string | undefined
  readonly arrivedAt: number
  readonly expiresAt: number
}

/**
 * Judges by recent calls of a method whether another can still finish. Under overload, skipping only
 * the expired calls would not do: each of the others would start just too late.
 */
export class CallTimes {
  /** For each method, with the latest last. */
  readonly #durations = new Map<string, number[]>()
  #lastEnd = -Infinity

  add({timedAs: method}: WaitingCall, startedAt: number, endedAt: number): void {
    this.#lastEnd = endedAt
    if (method === undefined) return
    let durations = this.#durations.get(method)
    if (durations === undefined) {
      if (this.#durations.size >= MAX_METHODS) this.#durations.clear()
      this.#durations.set(method, (durations = []))
    }
    if (durations.push(endedAt - startedAt) > SAMPLES.most) durations.shift()
  }

  isTooLate({timedAs: method, arrivedAt, expiresAt}: WaitingCall, time: number): boolean {
    if (time >= expiresAt) return true
    const hasWaited = time - arrivedAt >= NO_WAIT && this.#lastEnd >= arrivedAt
    const durations = hasWaited && method !== undefined ? this.#durations.get(method) : undefined
    if (durations === undefined || durations.length < SAMPLES.fewest) return false
    const available = (expiresAt - time - MARGIN.fixed) / MARGIN.factor
    if (available >= SUDDEN_CHANGE * durations[durations.length - 1]) return false
    const sorted = Float64Array.from(durations).sort()
    const quantile = (fraction: number): number =>
      sorted[Math.floor(fraction * (sorted.length - 1))]
    // A few slow calls among quick ones must not condemn one that has most of its time left.
    return available < Math.max(quantile(0.5), Math.min(quantile(0.9), (expiresAt - arrivedAt) / 2))
  }
}
