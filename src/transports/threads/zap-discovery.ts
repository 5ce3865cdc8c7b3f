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

const MARK = "zap"
const NEWS = "purezmq.zap.news"
const COUNT = "purezmq.zap.1"

/** A look leaves a mark of its own until the end of the turn, so the next has to wait. */
const LOOK_INTERVAL = 10

/**
 * Where there is no {@link ThreadMarker}, a count is all that we have. It reaches only the workers that
 * a thread starts after loading us. Older copies of this package in the process go by it too.
 */
const countReachesUs = threads.isMainThread || ArrayBuffer.isView(threads.getEnvironmentData(COUNT))
const counted = inheritedCounter(COUNT)
/** Those of them that have a mark too, which unlike a count goes when a thread is terminated. */
const marked = inheritedCounter("purezmq.zap.marked")

let news: threads.BroadcastChannel | undefined
/** Nobody had a mark when we last looked, and there has been no news since. */
let isClear = false
let nextLook = 0

/** Call before the bind returns. Returns the function that withdraws it. */
export function publishZapHandler(): () => void {
  const mark = ThreadMarker.works ? new ThreadMarker(MARK) : undefined
  Atomics.add(counted, 0, 1)
  if (mark) {
    Atomics.add(marked, 0, 1)
    listenForNews().postMessage(null)
    onNews()
  }
  return once(() => {
    if (mark) Atomics.sub(marked, 0, 1)
    Atomics.sub(counted, 0, 1)
    mark?.leave()
  })
}

/** "possible" is checked by calling the handler. "likely none" is as far as the count can tell. */
export type ZapHandlerStatus = "none" | "likely none" | "possible" | "unknown"

export function lookForZapHandler(): ZapHandlerStatus {
  if (Atomics.load(counted, 0) > Atomics.load(marked, 0)) return "possible"
  // Other runtimes keep inproc within a thread, so the count is exact.
  if (!IS_NODE) return "none"
  if (!ThreadMarker.works) return countReachesUs ? "likely none" : "unknown"

  // Listening comes before looking, and marking before telling, so no handler slips between.
  while (threads.receiveMessageOnPort(listenForNews() as unknown as threads.MessagePort)) onNews()
  if (!isClear && now() >= nextLook) {
    isClear = !ThreadMarker.isMarked(MARK)
    nextLook = now() + LOOK_INTERVAL * (1 + Math.random())
  }
  return isClear ? "none" : "possible"
}

function listenForNews(): threads.BroadcastChannel {
  if (news === undefined) {
    news = new threads.BroadcastChannel(NEWS).unref()
    news.onmessage = onNews
  }
  return news
}

function onNews(): void {
  isClear = false
}

function inheritedCounter(name: string): Int32Array {
  const inherited: unknown = threads.getEnvironmentData(name)
  if (ArrayBuffer.isView(inherited)) return inherited as Int32Array
  const counter = sharedCounter()
  threads.setEnvironmentData(name, counter)
  return counter
}
