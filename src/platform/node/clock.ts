/** Time, and the steps of the event loop. Nothing else in the library may ask the host for them. */
import {immediate, microtask, readClock, startTimer, tick} from "./timers.js"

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
  return {cancel: startTimer(call, Math.min(delay, LONGEST_DELAY), false)}
}

export function every(interval: number, call: () => void): Timer {
  return {cancel: startTimer(call, interval, true)}
}

/** Runs `call` as a microtask. */
export function inMicrotask(call: () => void): void {
  microtask(call)
}

/** Runs `call` like `process.nextTick`: after this tick's promises, and before any I/O. */
export function atEndOfTick(call: () => void): void {
  tick(call)
}

/** Runs `call` like `setImmediate`: at the end of an event loop turn. */
export function nextTurn(call: () => void): void {
  immediate(call)
}
