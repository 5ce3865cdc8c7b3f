import {addAbortListener} from "node:events"

export interface AbortOptions {
  /** Stops the waiting. The call then rejects with the signal's reason. Default: none. */
  signal?: AbortSignal | undefined
}

export function rejectAborted(signal: AbortSignal): Promise<never> {
  return Promise.reject(signal.reason as Error)
}

/** One listener per signal: an EventTarget warns past ten, and takes O(n) to add or remove one. */
const listeners = new WeakMap<EventTarget, Set<() => void>>()

function dispatchAbort(this: EventTarget): void {
  for (const listener of [...(listeners.get(this) ?? [])]) listener()
}

/** Returns a function that stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const set = listeners.get(signal) ?? new Set()
  // Unlike an ordinary listener, this one cannot be skipped by `stopImmediatePropagation`.
  if (set.size === 0) addAbortListener(signal, dispatchAbort)
  listeners.set(signal, set.add(listener))
  return () => {
    if (set.delete(listener) && set.size === 0) signal.removeEventListener("abort", dispatchAbort)
  }
}

/** Stops waiting for `promise` on an abort. The work behind it goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise
  if (signal.aborted) return rejectAborted(signal)
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, () => {
      stop()
      reject(signal.reason as Error)
    })
    promise.finally(stop).then(resolve, reject)
  })
}
