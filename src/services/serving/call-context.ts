import type {Peer} from "../../core/pipes/peer.js"
import {toDeadline} from "../deadline.js"
import type {Call} from "./handler-options.js"
import type {ServedCall} from "./served-call.js"

/** The handler's second argument. It hides the rest of the ServedCall, and makes each part on demand. */
export class CallContext implements Call {
  readonly peer: Peer
  readonly method: string
  readonly #call: ServedCall
  #deadline: number | undefined

  constructor(call: ServedCall) {
    this.peer = call.sender.peer
    this.method = call.method
    this.#call = call
  }

  /** For a value that comes from a program. */
  static servedCallOf(context: unknown): ServedCall {
    if (typeof context === "object" && context !== null && #call in context) return context.#call
    throw new TypeError("The call must be the second argument of a handler of serve, as it came")
  }

  get signal(): AbortSignal {
    return this.#call.signal
  }

  get headers(): Readonly<Record<string, string>> {
    return this.#call.headers
  }

  get deadline(): number {
    return (this.#deadline ??= toDeadline(this.#call.expiresAt))
  }

  get body(): AsyncIterable<Buffer[]> {
    return this.#call.body
  }
}
