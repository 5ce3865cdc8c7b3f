/**
 * Whether the global context has a ZAP handler anywhere in the process: in any thread, and in any
 * copy of this package. A socket that overlooked one would let everyone in, so the answer does not
 * depend on who loaded us first, and never waits for another thread.
 */

import * as threads from "node:worker_threads"
import {now} from "../../platform/node/clock.js"
import {IS_NODE} from "../../platform/node/host.js"
import {ThreadMarker} from "../../platform/node/thread-marker.js"
import {once} from "../../util/once.js"
import {sharedCounter} from "./shared-counter.js"

const MARKER_NAME = "zap"
const BIND_CHANNEL = "purezmq.zap.news"
/** On that channel: asks every handler to announce itself again. Any other message is an announcement. */
const ROLL_CALL = "roll call"
const COUNTER_NAME = "purezmq.zap.1"

/** A probe sets its own marker until the end of the turn, so probes must be spaced apart. */
const PROBE_INTERVAL = 10

/**
 * Without {@link ThreadMarker}, only a shared counter is available. It is inherited only by workers
 * that a thread starts after loading this package.
 */
const isCounterShared =
  threads.isMainThread || ArrayBuffer.isView(threads.getEnvironmentData(COUNTER_NAME))
/** A handler whose thread is terminated stays in it. Its marker does not. */
const handlerCount = inheritedCounter(COUNTER_NAME)
const bindCount = inheritedCounter("purezmq.zap.binds")

let ownHandlers = 0
let announcementCount = 0
let bindChannel: threads.BroadcastChannel | undefined
/** The last probe found no marker, and no bind has been announced since. */
let isKnownAbsent = false
let nextProbeAt = 0
/** The handlers that stay in the count because their threads were terminated, as far as we know. */
let deadHandlers = 0

/** Call before the bind returns. Returns the function that withdraws it. */
export function publishZapHandler(): () => void {
  const marker = ThreadMarker.works ? new ThreadMarker(MARKER_NAME) : undefined
  ownHandlers++
  Atomics.add(handlerCount, 0, 1)
  Atomics.add(bindCount, 0, 1)
  if (marker) {
    openBindChannel().postMessage(null)
    onHandlerBound()
  }
  return once(() => {
    Atomics.sub(handlerCount, 0, 1)
    ownHandlers--
    marker?.leave()
  })
}

/** "possible" is checked by calling the handler. */
export type ZapHandlerStatus = "none" | "possible" | "unknown"

export function lookForZapHandler(): ZapHandlerStatus {
  if (!ThreadMarker.works) {
    if (Atomics.load(handlerCount, 0) > 0) return "possible"
    // Other runtimes keep inproc within a thread, so the count is exact.
    return isCounterShared || !IS_NODE ? "none" : "unknown"
  }

  // We subscribe before probing, and a handler sets its marker before announcing, so none is
  // missed.
  readBindChannel()
  if (!isKnownAbsent && now() >= nextProbeAt) probe()
  return isKnownAbsent ? "none" : "possible"
}

function probe(): void {
  const binds = Atomics.load(bindCount, 0)
  isKnownAbsent = !ThreadMarker.isMarked(MARKER_NAME)
  nextProbeAt = now() + PROBE_INTERVAL * (1 + Math.random())
  const counted = Atomics.load(handlerCount, 0)
  if (isKnownAbsent && Atomics.load(bindCount, 0) === binds) deadHandlers = counted
}

/**
 * Returns a function that says whether a handler has been bound at any time since this call. That
 * shuts a socket for good, so "possible" is not enough: a count or an announcement has to confirm it.
 */
export function watchForZapHandler(): () => boolean {
  const atStart = countSightings()
  nextProbeAt = 0
  const isPossible = lookForZapHandler() === "possible"
  if (isPossible && Atomics.load(handlerCount, 0) > deadHandlers) return () => true
  if (isPossible) bindChannel?.postMessage(ROLL_CALL)
  return () => countSightings() > atStart
}

function countSightings(): number {
  if (ThreadMarker.works) readBindChannel()
  return announcementCount + Atomics.load(bindCount, 0)
}

function readBindChannel(): void {
  const port = openBindChannel() as unknown as threads.MessagePort
  for (let next; (next = threads.receiveMessageOnPort(port));) onNews(next.message)
}

function onNews(message: unknown): void {
  if (message !== ROLL_CALL) onHandlerBound()
  else if (ownHandlers > 0) bindChannel?.postMessage(null)
}

function openBindChannel(): threads.BroadcastChannel {
  if (bindChannel === undefined) {
    bindChannel = new threads.BroadcastChannel(BIND_CHANNEL).unref()
    bindChannel.onmessage = event => {
      onNews((event as {data: unknown}).data)
    }
  }
  return bindChannel
}

function onHandlerBound(): void {
  announcementCount++
  isKnownAbsent = false
}

function inheritedCounter(name: string): Int32Array {
  const inherited: unknown = threads.getEnvironmentData(name)
  if (ArrayBuffer.isView(inherited)) return inherited as Int32Array
  const counter = sharedCounter()
  threads.setEnvironmentData(name, counter)
  return counter
}
