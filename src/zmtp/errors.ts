export type ProtocolErrorCode =
  | "ERR_ZMTP_UNSPECIFIED"
  | "ERR_ZMTP_UNEXPECTED_COMMAND"
  | "ERR_ZMTP_INVALID_SEQUENCE"
  | "ERR_ZMTP_KEY_EXCHANGE"
  | "ERR_ZMTP_MALFORMED_COMMAND_UNSPECIFIED"
  | "ERR_ZMTP_MALFORMED_COMMAND_MESSAGE"
  | "ERR_ZMTP_MALFORMED_COMMAND_HELLO"
  | "ERR_ZMTP_MALFORMED_COMMAND_INITIATE"
  | "ERR_ZMTP_MALFORMED_COMMAND_ERROR"
  | "ERR_ZMTP_MALFORMED_COMMAND_READY"
  | "ERR_ZMTP_MALFORMED_COMMAND_WELCOME"
  | "ERR_ZMTP_INVALID_METADATA"
  | "ERR_ZMTP_CRYPTOGRAPHIC"
  | "ERR_ZMTP_MECHANISM_MISMATCH"
  | "ERR_ZAP_UNSPECIFIED"
  | "ERR_ZAP_MALFORMED_REPLY"
  | "ERR_ZAP_BAD_REQUEST_ID"
  | "ERR_ZAP_BAD_VERSION"
  | "ERR_ZAP_INVALID_STATUS_CODE"
  | "ERR_ZAP_INVALID_METADATA"

export const HANDSHAKE_FAILURE_REASONS = [
  "wrong-server-key",
  "denied",
  "authenticator-failed",
  "mechanism",
  "socket-type",
  "taken",
  "tls",
  "timeout",
  "hung-up",
  "protocol",
  "other",
] as const

export type HandshakeFailureReason = (typeof HANDSHAKE_FAILURE_REASONS)[number]

/** Marks an error whose class and code do not show its reason. */
export function because<E extends Error>(reason: HandshakeFailureReason, error: E): E {
  return Object.defineProperty(error, "failureReason", {value: reason})
}

/** The peer violated the protocol or exceeded a limit. Only its own connection is closed. */
export class ProtocolError extends Error {
  constructor(
    readonly code: ProtocolErrorCode,
    message: string,
  ) {
    super(message)
  }
}

export class MechanismMismatch extends ProtocolError {
  constructor(
    readonly peerMechanism: string,
    message: string,
  ) {
    super("ERR_ZMTP_MECHANISM_MISMATCH", message)
  }
}

/** The peer left during the handshake. The code names what we were waiting for. */
export class HangUp extends Error {
  readonly code: string

  constructor(awaited: string, likelyMeaning: string) {
    super(likelyMeaning)
    this.code = `PUREZMQ_NO_${awaited}`
  }
}

/** ZAP's refusals: 300 is temporary, 400 is final, 500 is a fault in the authenticator. */
export type DenialStatus = 300 | 400 | 500

/** Authentication failed: we denied the peer or, if `byPeer`, it denied us. */
export class Denial extends Error {
  readonly byPeer: boolean
  /** The status came from a ZAP handler. */
  readonly byHandler: boolean
  /** The client that we denied, once the message names it. */
  address?: string

  constructor(
    readonly status: DenialStatus,
    message: string,
    options?: ErrorOptions & {byPeer?: boolean; byHandler?: boolean},
  ) {
    super(message, options)
    this.byPeer = options?.byPeer ?? false
    this.byHandler = options?.byHandler ?? false
  }
}

/** The same denial, with the address of the client in its message. */
export function namingClient(denial: Denial, address: string): Denial {
  if (denial.address !== undefined) return denial
  const {status, message, byHandler, cause} = denial
  const options = {byHandler, ...("cause" in denial && {cause})}
  const named = new Denial(status, `${message} (the client is at ${address})`, options)
  return Object.assign(named, {address})
}

export function denialStatus(text: string): DenialStatus | undefined {
  return /^[345]00$/.test(text) ? (Number(text) as DenialStatus) : undefined
}
