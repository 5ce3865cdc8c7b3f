import {debug} from "../../platform/debug.js"
import {HANDSHAKE_FAILURE_REASONS, type HandshakeFailureReason} from "../../zmtp/errors.js"

const DROP_REASONS = [
  "queue-full",
  "no-peer",
  "connection-lost",
  "too-large",
  "unexpected",
  "replaced",
  "overloaded",
  "call-ended",
  "discarded",
] as const

export type DropReason = (typeof DROP_REASONS)[number]

export interface Counters {
  /** Messages that `send` accepted. */
  sent: number
  /** Messages that `receive` delivered. */
  received: number
  /** Messages, outgoing or incoming, that the socket accepted and then discarded, or refused for their size. */
  dropped: number
  /** Connections that failed before their handshake was complete. */
  handshakeFailures: number
  /** These add up to the two totals. Every reason is there from the start. */
  readonly droppedByReason: Record<DropReason, number>
  readonly handshakeFailuresByReason: Record<HandshakeFailureReason, number>
}

/** @internal */
export function createCounters(): Counters {
  const zeros = <Key extends string>(keys: readonly Key[]): Record<Key, number> =>
    Object.fromEntries(keys.map(key => [key, 0])) as Record<Key, number>
  return {
    sent: 0,
    received: 0,
    dropped: 0,
    handshakeFailures: 0,
    droppedByReason: zeros(DROP_REASONS),
    handshakeFailuresByReason: zeros(HANDSHAKE_FAILURE_REASONS),
  }
}

/** @internal */
export function copyOfCounters(counters: Counters): Counters {
  return {
    ...counters,
    droppedByReason: {...counters.droppedByReason},
    handshakeFailuresByReason: {...counters.handshakeFailuresByReason},
  }
}

/** @internal Adds another thread's drops and failures or, with a `sign` of -1, takes them away. */
export function addFailures(counters: Counters, more: Counters, sign: 1 | -1 = 1): void {
  counters.dropped += sign * more.dropped
  counters.handshakeFailures += sign * more.handshakeFailures
  for (const reason of DROP_REASONS)
    counters.droppedByReason[reason] += sign * more.droppedByReason[reason]
  for (const reason of HANDSHAKE_FAILURE_REASONS)
    counters.handshakeFailuresByReason[reason] += sign * more.handshakeFailuresByReason[reason]
}

/** @internal `detail` is for the debug log. */
export function countDropped(
  counters: Counters,
  reason: DropReason,
  detail: string,
  count = 1,
): void {
  counters.dropped += count
  counters.droppedByReason[reason] += count
  if (count > 0) debug?.(counters, `dropped ${count}: ${detail}`)
}

/** @internal */
export function countHandshakeFailure(counters: Counters, reason: HandshakeFailureReason): void {
  counters.handshakeFailures++
  counters.handshakeFailuresByReason[reason]++
}
