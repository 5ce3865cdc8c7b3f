import {constants} from "node:os"
import {isNativeError} from "node:util/types"
import {redacted} from "./redact.js"

export interface ErrnoError extends Error {
  code: string
  errno: number
}

/** Programs compare these messages, so they are zeromq.js's. The specifics go in `cause`. */
const MESSAGES: Partial<Record<string, string>> = {
  EACCES: "Permission denied",
  EADDRINUSE: "Address already in use",
  EADDRNOTAVAIL: "Cannot assign requested address",
  EAGAIN: "Operation was not possible or timed out",
  EBADF: "Socket is closed",
  EBUSY: "Socket is busy",
  ECONNABORTED: "Software caused connection abort",
  ECONNREFUSED: "Connection refused",
  ECONNRESET: "Connection reset by peer",
  EFSM: "Operation cannot be accomplished in current state",
  EHOSTUNREACH: "Host unreachable",
  EINVAL: "Invalid argument",
  EIO: "Input/output error",
  EMFILE: "Too many open file descriptors",
  EMSGSIZE: "Message too long",
  ENAMETOOLONG: "File name too long",
  ENOBUFS: "No buffer space available",
  ENOCOMPATPROTO: "The protocol is not compatible with the socket type",
  ENODEV: "No such device",
  ENOENT: "No such endpoint",
  ENOTSOCK: "Socket operation on non-socket",
  ENOTSUP: "Operation not supported",
  EPIPE: "Broken pipe",
  EPROTO: "Protocol error",
  EPROTONOSUPPORT: "Protocol not supported",
  ETIMEDOUT: "Connection timed out",
}

const LIBZMQ_ERRNOS = {EFSM: 156384763, ENOCOMPATPROTO: 156384764}
const ERRNOS: Partial<Record<string, number>> = {...constants.errno, ...LIBZMQ_ERRNOS}

export function errnoError(code: string, cause?: string | Error, message?: string): ErrnoError {
  const options = cause && {cause: typeof cause === "string" ? new Error(cause) : cause}
  const error = new Error(message ?? MESSAGES[code] ?? code, options || undefined)
  return Object.assign(error, {errno: ERRNOS[code] ?? 0, code})
}

/** An EINVAL that says what is wrong in its message. */
export function invalid(problem: string): ErrnoError {
  return errnoError("EINVAL", undefined, problem)
}

/** For an error message, which must not show the value itself: it may be a secret. */
export function typeName(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  if (typeof value !== "object") return `a ${typeof value}`
  return "then" in value ? "a promise: await it" : "an object"
}

/** zeromq.js's constructors refuse surplus arguments. */
export function checkArity(received: number, expected: number): void {
  if (received <= expected) return
  throw new TypeError(
    `Expected ${expected} argument${expected === 1 ? "" : "s"} but received ${received}`,
  )
}

/** Restates one of Node's system errors in ZeroMQ's terms. One that already is passes through. */
export function asErrnoError(thrown: unknown): ErrnoError {
  const error = asError(thrown) as NodeJS.ErrnoException
  if (error.code !== undefined && error.errno === ERRNOS[error.code] && !error.syscall) {
    return error as ErrnoError
  }
  const code = error.code !== undefined && error.code in ERRNOS ? error.code : "EIO"
  return errnoError(code, error, code === "EIO" ? error.message : (MESSAGES[code] ?? error.message))
}

/** The error of a call that was given this endpoint. */
export function errorAt(endpoint: string, thrown: unknown): ErrnoError {
  return Object.assign(asErrnoError(thrown), {address: redacted(endpoint)})
}

export function withAddress<T>(endpoint: string, action: () => T): T {
  try {
    return action()
  } catch (thrown) {
    throw errorAt(endpoint, thrown)
  }
}

/** Under a test runner's sandbox, Node's own errors belong to another realm. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value)
}

export function asError(thrown: unknown): Error {
  if (isError(thrown)) return thrown
  return new Error(typeof thrown === "string" ? thrown : "a value that is not an Error", {
    cause: thrown,
  })
}

/** The error with the specific message: for one with a stock errno message, that is its cause. */
export function specificError(error: Error): Error {
  return "errno" in error && isError(error.cause) ? error.cause : error
}

/** Whether a system call has failed, as opposed to a check of ours. */
export function isSystemError(error: unknown): boolean {
  return isError(error) && ("syscall" in error || isSystemError(error.cause))
}
