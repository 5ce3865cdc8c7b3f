/** Why a handshake failed, and what to do about it. Decisions use error codes, never messages. */
import {curvePublicKey} from "../index.js"
import type {Security} from "./credentials.js"
import {codeOf, describe} from "./exit.js"
import {withFlagNames} from "./flag-names.js"

/** `error` is that of a `handshake:error:*` event, here and below. */
export function reasonFor(error: Error): string {
  return withFlagNames(describe(error.cause ?? error))
}

/** The reason for a failed outgoing handshake, followed by advice in terms of the CLI. */
export function explainRefusal(error: Error, security: Security): string {
  const advice = keyAdvice(error, security) ?? mechanismAdvice(error) ?? trustAdvice(error.cause)
  return advice === undefined ? reasonFor(error) : `${reasonFor(error)}. ${advice}`
}

/** libzmq gives no reason when it refuses our socket type: it hangs up instead of its READY. */
export function mayBeWrongType(error: Error): boolean {
  return codeOf(error) === "ERR_ZMTP_INVALID_METADATA" || hungUpBefore("READY", error)
}

function hungUpBefore(awaited: "GREETING" | "READY", error: Error): boolean {
  return codeOf(error.cause) === `PUREZMQ_NO_${awaited}`
}

function keyAdvice(error: Error, {curveServerKey, curveSecretKey}: Security): string | undefined {
  const mayBeDenial = "status" in error || hungUpBefore("READY", error)
  if (curveServerKey === undefined || !mayBeDenial) return undefined
  return curveSecretKey === undefined
    ? "Our key was a throwaway, which no allowlist has: give yours with --secret-file or PUREZMQ_SECRET_KEY"
    : `Our public key is ${curvePublicKey(curveSecretKey)}`
}

/** `failure` has Node's TLS error as its cause, if it is about one. */
export function trustAdvice(failure: unknown): string | undefined {
  const code = codeOf((failure as Error | undefined)?.cause) ?? ""
  return /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/.test(code)
    ? "To trust its authority, give that certificate's file with --tls-ca"
    : undefined
}

function mechanismAdvice(error: Error): string | undefined {
  return codeOf(error) === "ERR_ZMTP_MECHANISM_MISMATCH" || hungUpBefore("GREETING", error)
    ? "A CURVE server needs --server-key and a PLAIN one --username; purezmq probe tells what the peer speaks"
    : undefined
}
