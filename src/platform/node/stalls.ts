/** Notices that the event loop was blocked, by how late a timer is. */
import {once} from "../../util/once.js"
import {every, now, type Timer} from "./clock.js"
import {isIoThread} from "./host.js"

const INTERVAL = 250
const SHORTEST_STALL = 100
/** A stall counts as recent for this long: enough to read what peers sent during it. */
const RECENT_MS = 250

export interface Stall {
  /** It may have been up to one interval longer. */
  readonly length: number
  readonly endedAt: number
}

let watchers = 0
let timer: Timer | undefined
let lastTick = 0
let last: Stall | undefined

/** Watches until the returned function is called. */
export function watchForStalls(): () => void {
  if (isIoThread) return () => undefined
  if (watchers++ === 0) {
    lastTick = now()
    timer = every(INTERVAL, () => {
      recentStall()
      lastTick = now()
    })
  }
  return once(() => {
    if (--watchers === 0) timer?.cancel()
  })
}

/** The stall that has only just ended, if there was one. */
export function recentStall(): Stall | undefined {
  if (watchers === 0) return undefined
  const time = now()
  const length = time - lastTick - INTERVAL
  if (length >= SHORTEST_STALL) {
    last = {length, endedAt: time}
    lastTick = time
  }
  return last && time - last.endedAt < RECENT_MS ? last : undefined
}
