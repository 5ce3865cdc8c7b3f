/**
 * Node's own timers, whatever has been done to the globals. Test runners replace those with fakes
 * that never fire, and jsdom and Electron's renderer with a browser's. Taking them when we load
 * defeats a later replacement, and each has a way round an earlier one.
 */

import {Socket} from "node:net"
import timers from "node:timers"
import {IS_NODE} from "./host.js"

type Schedule = (call: () => void) => void

/** A fake has another name or, if it is from Sinon, Jest or Vitest, says whose clock it runs on. */
function ifGenuine<F extends {name: string}>(
  candidate: F | undefined,
  name: string,
): F | undefined {
  return (candidate?.name === name && !("clock" in candidate)) || !IS_NODE ? candidate : undefined
}

const {setTimeout, setInterval, clearTimeout} = timers
const isMocked = !ifGenuine(setTimeout, "setTimeout") || !ifGenuine(setInterval, "setInterval")

/** Every `send` reads the clock. This is the cheapest way to, and the only one with no module to load. */
const hrtime = IS_NODE ? ifGenuine(process.hrtime, "hrtime") : undefined

export const readClock: () => number =
  hrtime === undefined
    ? (({performance}) => performance.now.bind(performance))(
        process.getBuiltinModule("node:perf_hooks"),
      )
    : () => {
        const time = hrtime()
        return time[0] * 1e3 + time[1] / 1e6
      }

export function startTimer(call: () => void, delay: number, repeats: boolean): NodeJS.Timeout {
  if (!isMocked) return (repeats ? setInterval : setTimeout)(call, delay)
  return new (timeoutClass())(call, delay, undefined, repeats, true).refresh()
}

export function stopTimer(timer: NodeJS.Timeout): void {
  if (isMocked) timer.close()
  else clearTimeout(timer)
}

export const immediate: Schedule =
  ifGenuine(timers.setImmediate, "setImmediate") ??
  (call => void process.getBuiltinModule("node:timers/promises").scheduler.yield().then(call))

// eslint-disable-next-line @typescript-eslint/unbound-method -- it has no use for `this`
export const tick: Schedule = ifGenuine(process.nextTick, "nextTick") ?? immediate

export const microtask: Schedule =
  ifGenuine(globalThis.queueMicrotask, "queueMicrotask")?.bind(globalThis) ??
  (call => void Promise.resolve().then(call))

type TimeoutClass = new (...parameters: unknown[]) => NodeJS.Timeout
let Timeout: TimeoutClass | undefined

/** node:test mocks `node:timers` itself, but a `net` socket's idle timer is always a real one. */
function timeoutClass(): TimeoutClass {
  if (Timeout !== undefined) return Timeout
  const socket = new Socket().setTimeout(1)
  const key = Object.getOwnPropertySymbols(socket).find(
    ({description}) => description === "timeout",
  )
  const idleTimer = Reflect.get(socket, key as symbol) as NodeJS.Timeout
  idleTimer.close()
  return (Timeout = idleTimer.constructor as TimeoutClass)
}
