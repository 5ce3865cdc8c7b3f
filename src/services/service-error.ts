import type {Failure} from "./call-frame.js"

/** An error that is meant for the caller. A handler throws it, and `request` rejects with a copy. */
export class ServiceError extends Error {
  /** Says what went wrong, for the caller to test. You choose the codes. */
  readonly code: string

  /** The caller gets the first 64 bytes of `code`, and the first 400 of `message`. */
  constructor(code: string, message: string) {
    if (typeof code !== "string" || typeof message !== "string")
      throw new TypeError("A ServiceError takes a code and a message, both strings")
    super(message)
    this.code = code
  }

  static {
    Object.defineProperty(this.prototype, "name", {
      value: "ServiceError",
      writable: true,
      configurable: true,
    })
  }
}

/** Those that came from another service. They were meant for us, and not for our own caller. */
const received = new WeakSet<Error>()

/** @internal What to tell the caller, if the handler meant this error for it. */
export function failureFor(thrown: unknown): Failure | undefined {
  if (!(thrown instanceof ServiceError) || received.has(thrown)) return undefined
  const {code, message: text}: {code: unknown; message: unknown} = thrown
  if (typeof code !== "string" || typeof text !== "string") return undefined
  return {reason: "service error", code, text}
}

/** @internal The caller's copy. */
export function receivedError({code = "", text = ""}: Failure): ServiceError {
  const error = new ServiceError(code, text)
  received.add(error)
  return error
}
