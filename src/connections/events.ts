import type {Peer} from "../core/pipes/peer.js"
import {asErrnoError, type ErrnoError, specificError} from "../util/errors.js"
import {
  Denial,
  type DenialStatus,
  type HandshakeFailureReason,
  HangUp,
  ProtocolError,
  type ProtocolErrorCode,
} from "../zmtp/errors.js"

export interface AuthError extends Error {
  status: DenialStatus
}

export interface ProtoError extends Error {
  code: ProtocolErrorCode
}

/** Who failed, and why. `address` is only our own endpoint. */
export interface FailureDetails {
  /** The remote end, as an endpoint such as `tcp://192.0.2.7:49152`. */
  readonly peerAddress?: string | undefined
  /** Its CURVE key in Z85, if it had got as far as proving that. */
  readonly publicKey?: string | undefined
  readonly reason?: HandshakeFailureReason | undefined
}

/** What an event has that a copy of it would lack, but for its `peer`. */
export type EventDetails = FailureDetails & {readonly error?: Error | undefined}

/** In the three handshake errors, `error.cause` says in words what is likely wrong. */
export type Event =
  | {type: "accept"; address: string}
  | ({
      type: "accept:error"
      address: string
      error: ErrnoError
      readonly peer?: Peer
    } & FailureDetails)
  | {type: "bind"; address: string}
  | {type: "bind:error"; address: string; error: ErrnoError}
  | {type: "connect"; address: string}
  | {type: "connect:delay"; address: string}
  | {type: "connect:retry"; address: string; interval: number; readonly error?: Error}
  | {type: "close"; address: string; readonly error?: Error}
  | {type: "close:error"; address: string; error: ErrnoError}
  | {type: "disconnect"; address: string; readonly peer?: Peer; readonly error?: Error}
  | {type: "end"}
  | {type: "handshake"; address: string; readonly peer: Peer}
  | ({type: "handshake:error:protocol"; address: string; error: ProtoError} & FailureDetails)
  | ({type: "handshake:error:auth"; address: string; error: AuthError} & FailureDetails)
  | ({type: "handshake:error:other"; address: string; error: ErrnoError} & FailureDetails)
  | {type: "unknown"}

export type EventType = Event["type"]

export type EventOfType<E extends EventType = EventType> = Extract<Event, {type: E}>

const DENIALS = {300: "Temporary error", 400: "Authentication failure", 500: "Internal error"}

export function failureEvent(address: string, cause: Error): Event & {error: Error} {
  if (cause instanceof ProtocolError) {
    const message = `${cause.code.startsWith("ERR_ZAP") ? "ZAP" : "ZMTP"} protocol error`
    const error = Object.assign(new Error(message, {cause}), {code: cause.code})
    return {type: "handshake:error:protocol", address, error}
  }
  if (cause instanceof Denial) {
    const error = Object.assign(new Error(DENIALS[cause.status], {cause}), {status: cause.status})
    return {type: "handshake:error:auth", address, error}
  }
  return {type: "handshake:error:other", address, error: asErrnoError(cause)}
}

export function reasonOf(failure: Error): HandshakeFailureReason {
  for (const error of [failure, specificError(failure)])
    if ("failureReason" in error) return error.failureReason as HandshakeFailureReason
  if (failure instanceof Denial) return failure.status === 400 ? "denied" : "authenticator-failed"
  if (failure instanceof ProtocolError) {
    if (failure.code.startsWith("ERR_ZAP")) return "authenticator-failed"
    return failure.code === "ERR_ZMTP_MECHANISM_MISMATCH" ? "mechanism" : "protocol"
  }
  if (specificError(failure) instanceof HangUp) return "hung-up"
  return (failure as Partial<ErrnoError>).code === "ETIMEDOUT" ? "timeout" : "other"
}

/** Our additions are not enumerable, so an event compares and serialises as it does in zeromq.js. */
export function withDetails<const E extends object, D extends object>(event: E, details: D): E & D {
  for (const [name, value] of Object.entries(details) as Array<[string, unknown]>) {
    if (value !== undefined) Object.defineProperty(event, name, {value})
  }
  return event as E & D
}
