/**
 * Node's own timers, as they are at load. Test runners replace the globals with fakes that never fire,
 * and jsdom and Electron's renderer with a browser's.
 */
import {performance} from "node:perf_hooks"
import timers from "node:timers"
import {runInThisContext} from "node:vm"

type Schedule = (call: () => void) => void

const {setTimeout, setInterval, clearTimeout, setImmediate} = timers

/** Outside any sandbox, such as Jest's. */
const host = runInThisContext("globalThis") as typeof globalThis

export const readClock: () => number = performance.now.bind(performance)

/** Returns a function that cancels it. It does not keep the process alive. */
export function startTimer(call: () => void, delay: number, repeats: boolean): () => void {
  const timer = (repeats ? setInterval : setTimeout)(call, delay).unref()
  return clearTimeout.bind(undefined, timer)
}

/** Something that does nothing but keep the process alive, for as long as it is referenced. */
export function createKeepAliveHandle(): {ref(): void; unref(): void} {
  return setInterval(() => undefined, 2 ** 31 - 1)
}

export const immediate: Schedule = setImmediate

export const tick: Schedule = host.process.nextTick.bind(host.process)

export const microtask: Schedule = host.queueMicrotask.bind(host)
