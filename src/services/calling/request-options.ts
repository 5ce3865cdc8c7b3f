import {checkTimeout, signalOf} from "../../core/options/call-options.js"
import type {MessageLike} from "../../core/pipes/message.js"
import type {AbortOptions} from "../../util/abort.js"
import {errnoError} from "../../util/errors.js"
import {encodeLabels, type Labels, MAX_LABELS_SIZE} from "../call-frame.js"
import {fromDeadline} from "../deadline.js"
import {isAsyncIterable, Source} from "../streaming/source.js"

/** What goes before a request's own frames, and has to come back before those of its reply. */
export type Envelope = "call" | "delimiter" | "none"

/** The options of `request`, `stream` and `forward`. */
export interface RequestOptions extends AbortOptions {
  /**
   * Milliseconds for each attempt, or -1 for ever. For a stream or a `body`, for each wait. By default,
   * `sendTimeout` and `receiveTimeout`.
   */
  timeout?: number | undefined
  /** When the whole call ends, with its retries, as `Date.now()` counts. Default: never. */
  deadline?: number | Date | undefined
  /** How many more attempts may follow the first. 0 by default: a retry can run a request twice. */
  retries?: number | undefined
  /** Which of the service's handlers is meant. Default: "". */
  method?: string | undefined
  /** For the handler's `call.headers`. With the method, they may take about 8 KiB. Default: none. */
  headers?: Readonly<Record<string, string>> | undefined
  /** Messages that follow the request, as fast as the handler reads `call.body`. Default: none. */
  body?:
    Iterable<MessageLike | MessageLike[]> | AsyncIterable<MessageLike | MessageLike[]> | undefined
  /**
   * For a service that cannot be changed. "call", a Dealer's default, is a call frame and an empty
   * frame. "delimiter", a Request's default, is the empty frame alone. "none" is for a Dealer only.
   */
  envelope?: Envelope | undefined
}

export interface RequestSettings {
  readonly signals: readonly AbortSignal[]
  readonly timeout: number | undefined
  /** On the clock of `now`, or Infinity. */
  readonly endsAt: number
  readonly retries: number
  readonly envelope: Envelope
  readonly method: string
  readonly labels: Labels | undefined
  readonly body: Source | undefined
}

const ENVELOPES = {DEALER: ["call", "delimiter", "none"], REQ: ["delimiter", "call"]} as const
const NO_SIGNALS: readonly AbortSignal[] = []

/** Checks the options of a call, which come from a program and may be anything. */
export function checkRequestOptions(
  name: "request" | "stream" | "forward",
  options: unknown,
  isRequest: boolean,
): RequestSettings {
  const signal = signalOf(name, options)
  const given = (options ?? {}) as RequestOptions
  const {timeout, deadline, retries = 0, method = "", headers, body} = given
  if (timeout !== undefined) checkTimeout(timeout)
  if (retries !== Infinity && !(Number.isInteger(retries) && retries >= 0))
    throw new TypeError("retries must be a whole number")
  const labels = checkLabels(method, headers)
  const needsFrame = labels !== undefined || body !== undefined
  const envelopes: readonly Envelope[] = isRequest ? ENVELOPES.REQ : ENVELOPES.DEALER
  const {envelope = needsFrame || deadline !== undefined ? "call" : envelopes[0]} = given
  if (!envelopes.includes(envelope))
    throw new TypeError(`envelope must be "${envelopes.join('" or "')}"`)
  if (needsFrame && envelope !== "call")
    throw new TypeError('A method, headers and a body need the envelope "call"')
  return {
    signals: signal ? [signal] : NO_SIGNALS,
    timeout: timeout === Infinity ? -1 : timeout,
    endsAt: deadline === undefined ? Infinity : fromDeadline(deadline),
    retries,
    envelope,
    method,
    labels,
    body: body === undefined ? undefined : checkBody(body),
  }
}

function checkLabels(method: unknown, headers: unknown): Labels | undefined {
  if (typeof method !== "string") throw new TypeError("method must be a string")
  if (method === "" && headers === undefined) return undefined
  const texts = [method]
  if (headers !== undefined) addHeaders(texts, headers)
  if (method === "" && texts.length === 1) return undefined
  const labels = encodeLabels(texts)
  if (labels) return labels
  throw errnoError("EMSGSIZE", `a method and its headers may take ${MAX_LABELS_SIZE} bytes`)
}

function addHeaders(texts: string[], headers: unknown): void {
  // A Map, a Headers or a promise has no properties of its own, and would arrive empty.
  const isObject = typeof headers === "object" && headers !== null
  if (!isObject || Symbol.iterator in headers || headers instanceof Promise)
    throw new TypeError("headers must be a plain object of strings")
  for (const name of Object.keys(headers)) {
    const value = (headers as Record<string, unknown>)[name]
    if (typeof value !== "string")
      throw new TypeError(`The header ${JSON.stringify(name)} must be a string`)
    texts.push(name, value)
  }
}

function checkBody(body: unknown): Source {
  // These can be iterated, and would go as one message for each byte.
  if (typeof body === "string" || ArrayBuffer.isView(body))
    throw new TypeError("body is a sequence of messages. Put a single one in an array.")
  if (isAsyncIterable(body) || (typeof body === "object" && body && Symbol.iterator in body))
    return new Source(body as Iterable<unknown>)
  throw new TypeError(
    "body must be an iterable of messages, such as an array or a generator's result",
  )
}
