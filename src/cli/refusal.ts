/** Why a handshake failed, and what to do about it. Decisions use error codes, never messages. */
import {curvePublicKey} from "../index.js"
import {Denial} from "../zmtp/errors.js"
import type {Security} from "./credentials.js"
import {codeOf, describe} from "./exit.js"

const DENIALS: Partial<Record<number, string>> = {
  300: "for now",
  500: "since its authenticator failed",
}

/** `error` is that of a `handshake:error:*` event, here and below. */
export function reasonFor(error: Error): string {
  return describe(error.cause ?? error)
}

/** The reason for a failed outgoing handshake, followed by advice in terms of the CLI. */
export function explainRefusal(error: Error, security: Security): string {
  const reason = inOurTerms(error, security) ?? reasonFor(error)
  const advice = keyAdvice(error, security) ?? mechanismAdvice(error) ?? transportAdvice(error)
  return advice === undefined ? reason : `${reason}. ${advice}`
}

/** Where the library would name an option, or promise another attempt. */
function inOurTerms(error: Error, {curveServerKey, plainUsername}: Security): string | undefined {
  if (curveServerKey !== undefined && hungUpBefore("WELCOME", error))
    return "the peer hung up after HELLO: --server-key is probably the wrong key"
  if (!(error.cause instanceof Denial && error.cause.byPeer)) return undefined
  const {status} = error.cause
  const denied = curveServerKey ? "key" : plainUsername ? "username or password" : "connection"
  return `the peer denied our ${denied} (${status}: ${DENIALS[status] ?? "not authorised"})`
}

/** libzmq gives no reason when it refuses our socket type: it hangs up instead of its READY. */
export function mayBeWrongType(error: Error): boolean {
  return codeOf(error) === "ERR_ZMTP_INVALID_METADATA" || hungUpBefore("READY", error)
}

function hungUpBefore(awaited: "GREETING" | "WELCOME" | "READY", error: Error): boolean {
  return codeOf(error.cause) === `PUREZMQ_NO_${awaited}`
}

function keyAdvice(error: Error, {curveServerKey, curveSecretKey}: Security): string | undefined {
  const mayBeDenial = "status" in error || hungUpBefore("READY", error)
  if (curveServerKey === undefined || !mayBeDenial) return undefined
  return curveSecretKey === undefined
    ? "Our key was a throwaway, which no allowlist has: give yours with --secret-file or PUREZMQ_SECRET_KEY"
    : `Our public key is ${curvePublicKey(curveSecretKey)}`
}

function transportAdvice(error: Error): string | undefined {
  // Node's own error, of TLS or HTTP, is beneath the library's.
  const code = codeOf((error.cause as Error | undefined)?.cause) ?? ""
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/.test(code))
    return "To trust its authority, give that certificate's file with --tls-ca"
  return code.startsWith("HPE_")
    ? "It may be another of tcp://, tls://, ws:// and wss://"
    : undefined
}

function mechanismAdvice(error: Error): string | undefined {
  return codeOf(error) === "ERR_ZMTP_MECHANISM_MISMATCH" || hungUpBefore("GREETING", error)
    ? "A CURVE server needs --server-key and a PLAIN one --username; purezmq probe tells what the peer speaks"
    : undefined
}
