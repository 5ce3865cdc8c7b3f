/**
 * What the two sides of a CURVE handshake (RFC 26) have in common. C and S are the permanent keys of the
 * client and the server, and C' and S' their transient ones. [text](A, B) is a box under the key that A
 * and B agree on, which is 16 bytes longer than its text. Sizes are in bytes.
 *
 *     HELLO     version 2 | zeros 72 | C' 32 | short nonce 8 | [zeros 64](C', S)
 *     WELCOME   long nonce 16 | [S' 32 | cookie 96](C', S)
 *     INITIATE  cookie 96 | short nonce 8 | [C 32 | vouch 96 | metadata](C', S')
 *     READY     short nonce 8 | [metadata](C', S')
 *
 *     cookie    long nonce 16 | [C' 32 | the secret of S' 32], under the server's cookie key
 *     vouch     long nonce 16 | [C' 32 | S 32](C, S')
 */
import {KEY_SIZE, MAC_SIZE} from "../../crypto/back-end.js"
import {BoxKey} from "../../crypto/box-key.js"
import {ProtocolError} from "../../zmtp/errors.js"

export const SHORT_NONCE = 8
export const LONG_NONCE = 16

/** A cookie and a vouch have one shape: a long nonce, and a box that holds two keys. */
export const TOKEN_SIZE = LONG_NONCE + MAC_SIZE + 2 * KEY_SIZE

export const VERSION = Uint8Array.of(1, 0)
/** Makes HELLO longer than WELCOME, so that a server cannot be used to amplify traffic. */
export const HELLO_PADDING = 72
export const HELLO_ZEROS = 64

const NONCE_PREFIXES = {
  HELLO: "CurveZMQHELLO---",
  WELCOME: "WELCOME-",
  INITIATE: "CurveZMQINITIATE",
  READY: "CurveZMQREADY---",
  cookie: "COOKIE--",
  vouch: "VOUCH---",
}

type BoxKind = keyof typeof NONCE_PREFIXES

export function shortNonce(count: number): Buffer {
  const nonce = Buffer.alloc(SHORT_NONCE)
  nonce.writeUInt32BE(count, 4)
  return nonce
}

/** Returns `nonce` and then the box, as they go on the wire. */
export function seal(key: BoxKey, kind: BoxKind, nonce: Buffer, text: Uint8Array): Buffer {
  return Buffer.concat([nonce, key.sealSecret(fullNonce(kind, nonce), text)])
}

/** The reverse of {@link seal}. Undefined if the box is not authentic. */
export function tryToOpen(key: BoxKey, kind: BoxKind, sealed: Buffer): Buffer | undefined {
  const nonceSize = NONCE_PREFIXES[kind].length === LONG_NONCE ? SHORT_NONCE : LONG_NONCE
  return key.openSecret(fullNonce(kind, sealed.subarray(0, nonceSize)), sealed.subarray(nonceSize))
}

/** Throws instead, with `hint` as the likely reason. */
export function open(key: BoxKey, kind: BoxKind, sealed: Buffer, hint = ""): Buffer {
  const text = tryToOpen(key, kind, sealed)
  if (text === undefined) throw notAuthentic(kind, hint)
  return text
}

export function notAuthentic(kind: BoxKind, hint: string): ProtocolError {
  const message = `the peer's ${kind} does not decrypt${hint && `: ${hint}`}`
  return new ProtocolError("ERR_ZMTP_CRYPTOGRAPHIC", message)
}

export function agree(publicKey: Uint8Array, secretKey: Uint8Array): BoxKey {
  const key = BoxKey.agree(publicKey, secretKey)
  if (key !== undefined) return key
  throw new ProtocolError("ERR_ZMTP_CRYPTOGRAPHIC", "the peer's key is a low-order point")
}

/** Derives a shared key, passes it to `use`, and then wipes it. */
export function withKey<T>(
  publicKey: Uint8Array,
  secretKey: Uint8Array,
  use: (key: BoxKey) => T,
): T {
  const key = agree(publicKey, secretKey)
  try {
    return use(key)
  } finally {
    key.wipe()
  }
}

export function malformed(
  command: "HELLO" | "WELCOME" | "INITIATE" | "READY" | "MESSAGE",
  problem: string,
): ProtocolError {
  const message = `the peer's ${command} ${problem}`
  return new ProtocolError(`ERR_ZMTP_MALFORMED_COMMAND_${command}`, message)
}

function fullNonce(kind: BoxKind, nonce: Buffer): Buffer {
  return Buffer.concat([Buffer.from(NONCE_PREFIXES[kind], "latin1"), nonce])
}
