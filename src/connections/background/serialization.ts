/**
 * Values between threads. Structured cloning alone would turn a Buffer into a bare array with the
 * whole of Node's shared pool behind it, leave copies of keys, and strip errors of their codes.
 */

import {isUint8Array} from "node:util/types"
import {asBuffer, joinSecret} from "../../util/bytes.js"
import {isError} from "../../util/errors.js"
import {Denial, ProtocolError} from "../../zmtp/errors.js"

const MAX_CAUSES = 4
const ERROR_FIELDS = [
  "code",
  "errno",
  "syscall",
  "address",
  "status",
  "byPeer",
  "byHandler",
  "ticket",
] as const

interface SerializedError {
  readonly errorKind: "Denial" | "ProtocolError" | "Error"
  readonly message: string
  readonly fields: Record<string, unknown>
  readonly cause: SerializedError | undefined
}

/** Bytes are copied to memory of their own and added to `transfer`, so no copy stays behind. */
export function serialize(value: unknown, transfer: ArrayBuffer[]): unknown {
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(item => serialize(item, transfer))
  if (isError(value)) return serializeError(value, MAX_CAUSES)
  if (!ArrayBuffer.isView(value)) return mapValues(value, item => serialize(item, transfer))
  // A counter, which is meant to be shared.
  if (!isUint8Array(value)) return value
  const copy = joinSecret(value)
  transfer.push(copy.buffer as ArrayBuffer)
  return copy
}

export function deserialize(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(deserialize)
  if (ArrayBuffer.isView(value)) return isUint8Array(value) ? asBuffer(value) : value
  return "errorKind" in value
    ? deserializeError(value as SerializedError)
    : mapValues(value, deserialize)
}

function serializeError(error: Error, causes: number): SerializedError {
  const fields: Record<string, unknown> = {}
  for (const name of ERROR_FIELDS) {
    const field: unknown = Reflect.get(error, name)
    if (["string", "number", "boolean"].includes(typeof field)) fields[name] = field
  }
  return {
    errorKind:
      error instanceof Denial
        ? "Denial"
        : error instanceof ProtocolError
          ? "ProtocolError"
          : "Error",
    message: error.message,
    fields,
    cause: causes > 0 && isError(error.cause) ? serializeError(error.cause, causes - 1) : undefined,
  }
}

function deserializeError({errorKind, message, fields, cause}: SerializedError): Error {
  const error = new Error(message, cause && {cause: deserializeError(cause)})
  Object.setPrototypeOf(error, {Denial, ProtocolError, Error}[errorKind].prototype)
  return Object.assign(error, fields)
}

function mapValues(object: object, change: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]))
}
