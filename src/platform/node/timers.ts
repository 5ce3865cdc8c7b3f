/**
 * Node's real timers, even if the globals have been replaced. Test runners install fakes that never
 * fire, and jsdom and Electron's renderer install a browser's. Capturing them at load time protects
 * against later replacement, and each has a fallback in case it was replaced earlier.
 */

import {Socket} from "node:net"
import timers from "node:timers"
import {MessageChannel} from "node:worker_threads"
import {IS_NODE} from "./host.js"

type Schedule = (call: () => void) => void

/** A fake has a different name or, if it is from Sinon, Jest or Vitest, a `clock` property. */
function ifGenuine<F extends {name: string}>(
  candidate: F | undefined,
  name: string,
): F | undefined {
  return (candidate?.name === name && !("clock" in candidate)) || !IS_NODE ? candidate : undefined
}

const {setTimeout, setInterval, clearTimeout} = timers
const isMocked = !ifGenuine(setTimeout, "setTimeout") || !ifGenuine(setInterval, "setInterval")

/** Every `send` reads the clock, and this is the cheapest way to. */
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

/** Returns a function that cancels it. It does not keep the process alive. */
export function startTimer(call: () => void, delay: number, repeats: boolean): () => void {
  if (isMocked) return startIdleTimer(call, delay, repeats)
  const timer = (repeats ? setInterval : setTimeout)(call, delay).unref()
  return clearTimeout.bind(undefined, timer)
}

/** node:test mocks `node:timers` itself, but the idle timer of a `net` socket is always a real one. */
function startIdleTimer(call: () => void, delay: number, repeats: boolean): () => void {
  const socket = new Socket()
  const start = (): unknown => socket.setTimeout(Math.max(1, delay))
  socket.on("timeout", () => {
    if (repeats) start()
    call()
  })
  start()
  return () => socket.setTimeout(0)
}

/** Something that does nothing but keep the process alive, for as long as it is referenced. */
export function createKeepAliveHandle(): {ref(): void; unref(): void} {
  return isMocked ? new MessageChannel().port1 : setInterval(() => undefined, 2 ** 31 - 1)
}

export const immediate: Schedule =
  ifGenuine(timers.setImmediate, "setImmediate") ??
  (call => void process.getBuiltinModule("node:timers/promises").scheduler.yield().then(call))

// eslint-disable-next-line @typescript-eslint/unbound-method -- it has no use for `this`
export const tick: Schedule = ifGenuine(process.nextTick, "nextTick") ?? immediate

export const microtask: Schedule =
  ifGenuine(globalThis.queueMicrotask, "queueMicrotask")?.bind(globalThis) ??
  (call => void Promise.resolve().then(call))
