import type {AbortOptions} from "../../util/abort.js"
import {checkTimeout, signalOf} from "../../core/options/call-options.js"

/** What goes before a request's own frames, and has to come back before those of its reply. */
export type Envelope = "call" | "delimiter" | "none"

/** The options of `request`. */
export interface RequestOptions extends AbortOptions {
  /** Milliseconds for each attempt, or -1 for ever. By default, `sendTimeout` and `receiveTimeout`. */
  timeout?: number | undefined
  /** How many more attempts may follow the first. 0 by default: a retry can run a request twice. */
  retries?: number | undefined
  /**
   * For a service that cannot be changed. "call", a Dealer's default, is a call frame and an empty
   * frame. "delimiter", a Request's default, is the empty frame alone. "none" is for a Dealer only.
   */
  envelope?: Envelope | undefined
}

export interface RequestSettings {
  readonly signal: AbortSignal | undefined
  readonly timeout: number | undefined
  readonly retries: number
  readonly envelope: Envelope
}

const ENVELOPES = {DEALER: ["call", "delimiter", "none"], REQ: ["delimiter", "call"]} as const

/** Checks the options of `request`, which come from a program and may be anything. */
export function checkRequestOptions(options: unknown, isRequest: boolean): RequestSettings {
  const envelopes: readonly Envelope[] = isRequest ? ENVELOPES.REQ : ENVELOPES.DEALER
  const signal = signalOf("request", options)
  const {timeout, retries = 0, envelope = envelopes[0]} = (options ?? {}) as RequestOptions
  if (!envelopes.includes(envelope))
    throw new TypeError(`envelope must be "${envelopes.join('" or "')}"`)
  if (timeout !== undefined) checkTimeout(timeout)
  if (retries !== Infinity && !(Number.isInteger(retries) && retries >= 0)) {
    throw new TypeError("retries must be a whole number")
  }
  return {signal, timeout: timeout === Infinity ? -1 : timeout, retries, envelope}
}
