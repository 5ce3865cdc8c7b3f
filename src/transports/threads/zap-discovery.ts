/**
 * Whether the global context has a ZAP handler anywhere in the process: in any thread, and in any
 * copy of this package. A socket that overlooked one would let everyone in, so the answer does not
 * depend on who loaded us first, and never waits for another thread.
 */

import * as threads from "node:worker_threads"
import {now} from "../../runtime/clock.js"
import {IS_NODE} from "../../runtime/host.js"
import {ThreadMarker} from "../../runtime/thread-marker.js"
import {once} from "../../util/once.js"
import {sharedCounter} from "../shared-counter.js"

const MARKER_NAME = "zap"
const BIND_CHANNEL = "purezmq.zap.news"
const COUNTER_NAME = "purezmq.zap.1"

/** A probe sets its own marker until the end of the turn, so probes must be spaced apart. */
const PROBE_INTERVAL = 10

/**
 * Without {@link ThreadMarker}, only a shared counter is available. It is inherited only by workers
 * that a thread starts after loading this package. Older copies of the package use it too.
 */
const isCounterShared =
  threads.isMainThread || ArrayBuffer.isView(threads.getEnvironmentData(COUNTER_NAME))
const handlerCount = inheritedCounter(COUNTER_NAME)
/**
 * How many counted handlers also have a marker, which unlike a count is cleared if a thread is
 * terminated.
 */
const markedHandlerCount = inheritedCounter("purezmq.zap.marked")

let bindChannel: threads.BroadcastChannel | undefined
/** The last probe found no marker, and no bind has been announced since. */
let isKnownAbsent = false
let nextProbeAt = 0

/** Call before the bind returns. Returns the function that withdraws it. */
export function publishZapHandler(): () => void {
  const marker = ThreadMarker.works ? new ThreadMarker(MARKER_NAME) : undefined
  Atomics.add(handlerCount, 0, 1)
  if (marker) {
    Atomics.add(markedHandlerCount, 0, 1)
    openBindChannel().postMessage(null)
    onHandlerBound()
  }
  return once(() => {
    if (marker) Atomics.sub(markedHandlerCount, 0, 1)
    Atomics.sub(handlerCount, 0, 1)
    marker?.leave()
  })
}

/** "possible" is checked by calling the handler. "likely none" is as far as the count can tell. */
export type ZapHandlerStatus = "none" | "likely none" | "possible" | "unknown"

export function lookForZapHandler(): ZapHandlerStatus {
  if (Atomics.load(handlerCount, 0) > Atomics.load(markedHandlerCount, 0)) return "possible"
  // Other runtimes keep inproc within a thread, so the count is exact.
  if (!IS_NODE) return "none"
  if (!ThreadMarker.works) return isCounterShared ? "likely none" : "unknown"

  // We subscribe before probing, and a handler sets its marker before announcing, so none is
  // missed.
  while (threads.receiveMessageOnPort(openBindChannel() as unknown as threads.MessagePort))
    onHandlerBound()
  if (!isKnownAbsent && now() >= nextProbeAt) {
    isKnownAbsent = !ThreadMarker.isMarked(MARKER_NAME)
    nextProbeAt = now() + PROBE_INTERVAL * (1 + Math.random())
  }
  return isKnownAbsent ? "none" : "possible"
}

function openBindChannel(): threads.BroadcastChannel {
  if (bindChannel === undefined) {
    bindChannel = new threads.BroadcastChannel(BIND_CHANNEL).unref()
    bindChannel.onmessage = onHandlerBound
  }
  return bindChannel
}

function onHandlerBound(): void {
  isKnownAbsent = false
}

function inheritedCounter(name: string): Int32Array {
  const inherited: unknown = threads.getEnvironmentData(name)
  if (ArrayBuffer.isView(inherited)) return inherited as Int32Array
  const counter = sharedCounter()
  threads.setEnvironmentData(name, counter)
  return counter
}
