import type {AbortOptions} from "../../util/abort.js"
import {checkTimeout, signalOf} from "../../options/call-options.js"

/** The options of `request`. */
export interface RequestOptions extends AbortOptions {
  /** Milliseconds for each attempt, or -1 for ever. By default, `sendTimeout` and `receiveTimeout`. */
  timeout?: number | undefined
  /** How many more attempts may follow the first. 0 by default: a retry can run a request twice. */
  retries?: number | undefined
}

export interface RequestSettings {
  readonly signal: AbortSignal | undefined
  readonly timeout: number | undefined
  readonly retries: number
}

const DEFAULTS: RequestSettings = {signal: undefined, timeout: undefined, retries: 0}

/** Checks the options of `request`, which come from a program and may be anything. */
export function checkRequestOptions(options: unknown): RequestSettings {
  if (options === undefined) return DEFAULTS
  const signal = signalOf("request", options)
  const {timeout, retries = 0} = options as RequestOptions
  if (timeout !== undefined) checkTimeout(timeout)
  if (retries !== Infinity && !(Number.isInteger(retries) && retries >= 0)) {
    throw new TypeError("retries must be a whole number")
  }
  return {signal, timeout: timeout === Infinity ? -1 : timeout, retries}
}
