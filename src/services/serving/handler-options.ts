import type {Peer} from "../../core/pipes/peer.js"
import type {AbortOptions} from "../../util/abort.js"
import type {ServiceHost} from "../../core/host.js"
import type {ServiceError} from "../service-error.js"
import type {Message, MessageLike} from "../../core/pipes/message.js"
import {signalOf} from "../../core/options/call-options.js"

/** What a handler replies with. `undefined` sends no reply. */
export type Answer = MessageLike | MessageLike[] | undefined

/** What a handler learns of its call, besides the request's frames. */
export interface Call {
  /** Who has sent it. */
  readonly peer: Peer
  /** Aborts when no answer can be delivered to `peer`, or it wants none any more. */
  readonly signal: AbortSignal
  /** "" if the caller gave none. */
  readonly method: string
  /** The caller's own claims. The object has no prototype. */
  readonly headers: Readonly<Record<string, string>>
  /** When the caller stops waiting, as our `Date.now()` counts. Infinity if it has not said. */
  readonly deadline: number
  /** The messages that follow the request. It can be read once, and throws unless it is whole. */
  readonly body: AsyncIterable<Message[]>
}

type Answers = Answer | AsyncIterable<MessageLike | MessageLike[]>

/** It returns a reply, or an async iterable of them for a stream. */
export type RequestHandler = (frames: Message[], call: Call) => Answers | Promise<Answers>

/** The options of `consume`, which `serve` has too. */
export interface HandlerOptions<M, Result> extends AbortOptions {
  /** How many handlers may run at once. Default: 100 for `serve`, and 1 for `consume`. */
  concurrency?: number | undefined
  /** Gets what a handler throws. By default, that is printed as a warning. */
  onError?: ((error: unknown, frames: M) => Result) | undefined
}

// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- so that a logger will do
type Remedy = Answer | ServiceError | void

/** The options of `serve`. What `onError` returns is the reply, or the error for the caller. */
export interface ServeOptions extends HandlerOptions<Message[], Remedy | Promise<Remedy>> {
  /** A request that has waited for more milliseconds than this is not run. Default: no limit. */
  maxWait?: number | undefined
  /** On a Router, "none" gives the handler every frame. By default, the envelope is taken off. */
  envelope?: "none" | undefined
}

export interface HandlerSettings {
  readonly concurrency: number
  readonly signal: AbortSignal | undefined
  readonly onError: ((error: unknown, frames: unknown) => unknown) | undefined
}

const DEFAULT_CONCURRENCY = {serve: 100, consume: 1}

/** @internal Checks the arguments of `serve` or `consume`, which come from a program and may be anything. */
export function checkHandlerOptions(
  host: ServiceHost,
  handler: unknown,
  options: unknown,
  method: "serve" | "consume",
): HandlerSettings {
  if (typeof handler !== "function") throw new TypeError("Handler must be a function")
  const signal = signalOf(method, options)
  const {concurrency = DEFAULT_CONCURRENCY[method], onError} = (options ??
    {}) as Partial<HandlerSettings>
  if (concurrency !== Infinity && !(Number.isInteger(concurrency) && concurrency > 0)) {
    throw new TypeError("concurrency must be a whole number above 0")
  }
  if (onError !== undefined && typeof onError !== "function") {
    throw new TypeError("onError must be a function")
  }
  // A Reply has one request at a time, and a second handler could only answer the wrong one.
  return {concurrency: host.traits.name === "REP" ? 1 : concurrency, signal, onError}
}

export interface ServeSettings extends HandlerSettings {
  readonly maxWait: number
  readonly hasEnvelope: boolean
  /** The program has chosen `concurrency`. The default must not let subscriptions stop a service. */
  readonly limitsLongStreams: boolean
}

/** @internal */
export function checkServeOptions(
  host: ServiceHost,
  handler: unknown,
  options: unknown,
): ServeSettings {
  const settings = checkHandlerOptions(host, handler, options, "serve")
  const {maxWait = Infinity, envelope, concurrency} = (options ?? {}) as Record<string, unknown>
  if (typeof maxWait !== "number" || !(maxWait > 0))
    throw new TypeError("maxWait must be a number of milliseconds above 0")
  if (envelope !== undefined && (envelope !== "none" || host.traits.name !== "ROUTER"))
    throw new TypeError('envelope can only be "none", and only on a Router')
  const limitsLongStreams = concurrency !== undefined
  return {...settings, maxWait, hasEnvelope: envelope === undefined, limitsLongStreams}
}
