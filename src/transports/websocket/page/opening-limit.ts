/**
 * After failures, Chromium delays each new WebSocket of a page, and counts a cancelled one as one
 * more failure. With a limit shorter than that delay, the page would never connect again.
 * Firefox's delay is longer, but runs out however often we cancel.
 */
import {now} from "../../../platform/node/clock.js"
import type {TransportSettings} from "../../transport.js"

/** Chromium's, in ms. */
const MAX_BROWSER_DELAY = 5000
const FAILURES_COUNT_FOR = 4 * 60_000

let lastFailure = -Infinity

/** Call for each WebSocket that ends before it has opened. */
export function noteFailure(): void {
  lastFailure = now()
}

/** How many ms a WebSocket that is made now has to open, or 0 for no limit. */
export function openingLimit({connectTimeout, handshakeInterval}: TransportSettings): number {
  const limit = connectTimeout || handshakeInterval
  if (limit <= 0) return 0
  return now() - lastFailure < FAILURES_COUNT_FOR ? limit + MAX_BROWSER_DELAY : limit
}
