import {EventEmitter} from "node:events"
import {isPromise} from "node:util/types"
import {reportDropped} from "./dropped.js"

/** Each frame is an argument, and each call that passes them on puts them all on the stack again. */
const MANY_FRAMES = 1024

type Listener = ((...frames: Buffer[]) => unknown) & {listener?: Listener}

/**
 * Emits `message`. If its frames overflow the stack, that is the peer's doing, so it is reported as
 * dropped and not thrown. `onUnhandled` follows if that happened in every listener.
 */
export function emitMessage(
  emitter: EventEmitter,
  frames: Buffer[],
  onUnhandled: () => void,
): void {
  if (frames.length < MANY_FRAMES) {
    emitter.emit("message", ...frames)
    return
  }
  const calls = callsFor(emitter, frames)
  let overflows = 0
  const onError = (error: unknown): void => {
    if (!isStackOverflow(error)) throw error
    if (++overflows === 1) reportDropped(`its ${frames.length} frames overflow a listener's stack`)
    if (overflows === calls.length) onUnhandled()
  }
  for (const call of calls) {
    try {
      const result = call()
      if (isPromise(result)) void result.catch(onError)
    } catch (error) {
      onError(error)
    }
  }
}

/** Bypasses `emit` and the wrapper of `once`: the longest message fits on the stack only once. */
function callsFor(emitter: EventEmitter, frames: Buffer[]): Array<() => unknown> {
  // A program that has its own `emit` expects to see every event there.
  if (emitter.emit !== EventEmitter.prototype.emit)
    return [() => emitter.emit("message", ...frames)]
  return (emitter.rawListeners("message") as Listener[]).map(raw => () => {
    if (raw.listener) emitter.removeListener("message", raw)
    return (raw.listener ?? raw).apply(emitter, frames)
  })
}

/** Not by `instanceof`, because a listener may come from another realm. */
function isStackOverflow(error: unknown): boolean {
  const {name, message} = Object(error) as Partial<Error>
  return name === "RangeError" && /call stack size/i.test(String(message))
}
