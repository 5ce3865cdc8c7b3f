import {type MessageLike, toFrames} from "../core/pipes/message.js"
import {ownCopy} from "../util/bytes.js"
import {refuseUnknownOptions} from "../core/options/call-options.js"
import {checkOptions} from "../core/options/assign.js"
import type {Failure} from "./call-frame.js"

/** An error that is meant for the caller. A handler throws it, and `request` rejects with a copy. */
export class ServiceError extends Error {
  /** Says what went wrong, for the caller to test. You choose the codes. */
  readonly code: string
  /** Whatever else the caller needs, in a format of your choice. Empty if there is nothing. */
  readonly details: Buffer

  /** The caller gets the first 64 bytes of `code`, the first 400 of `message`, and all of `details`. */
  constructor(code: string, message: string, options?: {details?: MessageLike | undefined}) {
    if (typeof code !== "string" || typeof message !== "string")
      throw new TypeError("A ServiceError takes a code and a message, both strings")
    const {details = null} = checkOptions(options) as {details?: unknown}
    refuseUnknownOptions("ServiceError", options)
    if (Array.isArray(details)) throw new TypeError("details must be one frame, not an array")
    super(message)
    this.code = code
    this.details = ownCopy(toFrames(details)[0])
  }

  static {
    Object.defineProperty(this.prototype, "name", {
      value: "ServiceError",
      writable: true,
      configurable: true,
    })
  }
}

/** How each of our own calls has failed. That was meant for us, and only `forward` passes it on. */
const failures = new WeakMap<object, Failure>()

/** @internal Records that a call of ours ends with this error. */
export function endingIn<E extends Error>(failure: Failure, error: E): E {
  failures.set(error, failure)
  return error
}

/** @internal Undefined unless a call of ours has ended with it. */
export function failureOfCall(error: unknown): Failure | undefined {
  return failures.get(error as object)
}

/** @internal What to tell the caller, if the handler meant this error for it. */
export function failureFor(thrown: unknown): Failure | undefined {
  if (!(thrown instanceof ServiceError) || failures.has(thrown)) return undefined
  const {code, message: text, details}: Record<"code" | "message" | "details", unknown> = thrown
  if (typeof code !== "string" || typeof text !== "string" || !Buffer.isBuffer(details))
    return undefined
  return {reason: "service error", mayHaveRun: true, code, text, details}
}

/** @internal The caller's copy. */
export function receivedError(failure: Failure): ServiceError {
  const {code = "", text = "", details} = failure
  return endingIn(failure, new ServiceError(code, text, {details}))
}
