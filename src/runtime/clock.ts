/** Time, and the steps of the event loop. Nothing else in the library may ask the host for them. */
import {immediate, microtask, readClock, startTimer, stopTimer, tick} from "./node-timers.js"

export interface Timer {
  cancel(): void
}

export const LONGEST_DELAY = 2 ** 31 - 1

/** Milliseconds, from a clock that never goes back. */
export function now(): number {
  return readClock()
}

/** No timer keeps the process alive. That is for `keep-alive.ts` to decide. */
export function after(delay: number, call: () => void): Timer {
  const timer = startTimer(call, Math.min(delay, LONGEST_DELAY), false).unref()
  return {cancel: stopTimer.bind(undefined, timer)}
}

export function every(interval: number, call: () => void): Timer {
  const timer = startTimer(call, interval, true).unref()
  return {cancel: stopTimer.bind(undefined, timer)}
}

/** A timer that does nothing but keep the process alive, for as long as it is referenced. */
export function anchor(): {ref(): void; unref(): void} {
  return startTimer(() => undefined, LONGEST_DELAY, true)
}

/** As soon as the code that is running has returned. */
export function soon(call: () => void): void {
  microtask(call)
}

/** Once the promises of this tick have run, and before any I/O. */
export function atEndOfTick(call: () => void): void {
  tick(call)
}

/** When the event loop next reaches the end of a turn. */
export function nextTurn(call: () => void): void {
  immediate(call)
}
