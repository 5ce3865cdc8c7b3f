import {debug} from "../../platform/debug.js"

export interface Counters {
  /** Messages that `send` accepted. */
  sent: number
  /** Messages that `receive` delivered. */
  received: number
  /** Messages, outgoing or incoming, that the socket accepted and then discarded. */
  dropped: number
  /** Connections that failed before their handshake was complete. */
  handshakeFailures: number
}

/** @internal */
export function countDropped(counters: Counters, reason: string, count = 1): void {
  counters.dropped += count
  if (count > 0) debug?.(counters, `dropped ${count}: ${reason}`)
}
