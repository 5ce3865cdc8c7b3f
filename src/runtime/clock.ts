/** Time, and the steps of the event loop. */

export interface Timer {
  cancel(): void
}

export const LONGEST_DELAY = 2 ** 31 - 1

/** Milliseconds, from a clock that never goes back. */
export function now(): number {
  return performance.now()
}

/** No timer keeps the process alive. That is for `keep-alive.ts` to decide. */
export function after(delay: number, call: () => void): Timer {
  const timer = setTimeout(call, Math.min(delay, LONGEST_DELAY)).unref()
  return {cancel: clearTimeout.bind(undefined, timer)}
}

export function every(interval: number, call: () => void): Timer {
  const timer = setInterval(call, interval).unref()
  return {cancel: clearInterval.bind(undefined, timer)}
}

/** A timer that does nothing but keep the process alive, for as long as it is referenced. */
export function anchor(): {ref(): void; unref(): void} {
  return setInterval(() => undefined, LONGEST_DELAY)
}

/** As soon as the code that is running has returned. */
export function soon(call: () => void): void {
  queueMicrotask(call)
}

/** Once the promises of this tick have run, and before any I/O. */
export function atEndOfTick(call: () => void): void {
  process.nextTick(call)
}

/** When the event loop next reaches the end of a turn. */
export function nextTurn(call: () => void): void {
  setImmediate(call)
}
