/** Each check takes what a program assigned and returns the value to store, or throws. */
import {emitWarning} from "../../platform/node/host.js"
import {toBytes} from "../../util/bytes.js"
import {errnoError, typeName} from "../../util/errors.js"

export type Check<T> = (value: unknown, name: string) => T

export const MAX_INT32 = 2 ** 31 - 1
const MAX_UINT32 = 2 ** 32 - 1
const MAX_SHORT_STRING = 255

/** The message is zeromq.js's, and the cause names the option. */
function wrongType(name: string, expected: string, value: unknown): TypeError {
  const cause = new Error(`${name} must be ${expected}, not ${typeName(value)}`)
  return new TypeError(`Option value must be ${expected}`, {cause})
}

export const boolean: Check<boolean> = (value, name) => {
  if (typeof value !== "boolean") throw wrongType(name, "a boolean", value)
  return value
}

/** Like zeromq.js, drops a fraction. The infinities pass. */
export const int64: Check<number> = (value, name) => {
  if (typeof value !== "number") throw wrongType(name, "a number", value)
  if (Number.isNaN(value)) throw errnoError("EINVAL", `${name} must be a number, not NaN`)
  return Math.trunc(value) || 0
}

export const uint64: Check<number> = (value, name) => {
  const number = Math.max(0, int64(value, name))
  if (number > Number.MAX_SAFE_INTEGER) {
    emitWarning(
      "Value is larger than Number.MAX_SAFE_INTEGER and may have been rounded inaccurately.",
    )
  }
  return Math.min(number, 2 ** 64)
}

export function integer(min: number, max = MAX_INT32): Check<number> {
  return (value, name) => {
    const number = int64(value, name)
    if (number >= min && number <= max) return number
    throw errnoError("EINVAL", `${name} must be from ${min} to ${max}, not ${number}`)
  }
}

/**
 * For a time or a count. Programs write Infinity, 1e10 or Number.MAX_SAFE_INTEGER for "never" and "no
 * limit", which zeromq.js accepts because it keeps the low 32 bits. So MAX_UINT32 and above mean
 * `unlimited`. Values between MAX_INT32 and that are refused, as in zeromq.js.
 */
export function integerOrUnlimited(min: number, unlimited: number): Check<number> {
  const inRange = integer(min)
  return (value, name) => (int64(value, name) >= MAX_UINT32 ? unlimited : inRange(value, name))
}

export const anyBytes: Check<Buffer> = (value, name) => {
  if (value === null || typeof value === "string" || ArrayBuffer.isView(value))
    return toBytes(value)
  throw wrongType(name, "a string or buffer", value)
}

/** From 1 to 255 bytes. */
export const shortBytes: Check<Buffer> = (value, name) => {
  const bytes = anyBytes(value, name)
  if (bytes.length > 0 && bytes.length <= MAX_SHORT_STRING) return bytes
  throw errnoError(
    "EINVAL",
    `${name} must have 1 to ${MAX_SHORT_STRING} bytes, not ${bytes.length}`,
  )
}

/** `null` and the empty string unset it. */
export const bytesOrNone: Check<Buffer | undefined> = (value, name) => {
  const bytes = anyBytes(value, name)
  return bytes.length > 0 ? bytes : undefined
}

export function orNull<T>(check: Check<T>): Check<T | undefined> {
  return (value, name) => (value === null ? undefined : check(value, name))
}

/** For an option that would send traffic another way, and that Node cannot honour. */
export const unsupported: Check<undefined> = (value, name) => {
  if (anyBytes(value, name).length === 0) return undefined
  throw errnoError("ENOTSUP", undefined, `Operation not supported: purezmq cannot honour ${name}`)
}
