import type {Peer} from "../../pipes/peer.js"
import type {AbortOptions} from "../../util/abort.js"
import type {ServiceHost} from "../host.js"
import type {Message, MessageLike} from "../../pipes/message.js"
import {signalOf} from "../../options/call-options.js"

/** What a handler replies with. `undefined` sends no reply. */
export type Answer = MessageLike | MessageLike[] | undefined

/** `call.signal` aborts when no answer can be delivered to `call.peer`, or it wants none any more. */
export type RequestHandler = (
  frames: Message[],
  call: {peer: Peer; signal: AbortSignal},
) => Answer | Promise<Answer>

/** The options of `consume`, which `serve` has too. */
export interface HandlerOptions<M, Result> extends AbortOptions {
  /** How many handlers may run at once. Default: 100 for `serve`, and 1 for `consume`. */
  concurrency?: number | undefined
  /** Gets what a handler throws. By default, that is printed as a warning. */
  onError?: ((error: unknown, frames: M) => Result) | undefined
}

/** The options of `serve`. What `onError` returns is the reply. */
export interface ServeOptions extends HandlerOptions<Message[], Answer | Promise<Answer>> {
  /** A request that has waited for more milliseconds than this is not run. Default: no limit. */
  maxWait?: number | undefined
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

/** @internal Infinity if there is none. */
export function checkMaxWait(options: unknown): number {
  const {maxWait = Infinity} = (options ?? {}) as ServeOptions
  if (typeof maxWait === "number" && maxWait > 0) return maxWait
  throw new TypeError("maxWait must be a number of milliseconds above 0")
}
