/** Why a TLS handshake failed, in words. */
import {errnoError} from "../../util/errors.js"
import {because, HangUp, ProtocolError} from "../../zmtp/errors.js"

/** Who is at the other end. */
type Party = "client" | "server" | "peer"

/** An error from OpenSSL has a source location for a message. Its `reason` is the readable part. */
type TlsError = NodeJS.ErrnoException & {library?: string; reason?: string}

/** What the codes of Node and OpenSSL say about the peer. */
const MEANINGS: Array<[codes: RegExp, meaning: string]> = [
  [/^ERR_SSL_(WRONG_VERSION_NUMBER|HTTP_REQUEST|PACKET_LENGTH_TOO_LONG)$/, " does not speak TLS"],
  [/_ALERT_CERTIFICATE_REQUIRED$/, " demands a client certificate"],
  [/_ALERT_(UNKNOWN_CA|.*CERTIFICATE.*)$/, " has refused our certificate"],
  [/^CERT_HAS_EXPIRED$/, "'s certificate has expired"],
  [/^CERT_NOT_YET_VALID$/, "'s certificate is not valid yet"],
  [/^CERT_REVOKED$/, "'s certificate has been revoked"],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, "'s certificate is for another name"],
  [
    /SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|^CERT_SIGNATURE_FAILURE$/,
    "'s certificate is not from a trusted authority",
  ],
]

const MAX_DETAIL_LENGTH = 300

/** With no `error`, the peer has closed the connection. */
export function handshakeFailure(peer: Party, error: TlsError | undefined): Error {
  if (error === undefined || isHangUp(error)) {
    const meaning = peer === "client" ? "refuse our certificate" : "refuse our address"
    const message = `the ${peer} hung up in the TLS handshake: it may not speak TLS, or ${meaning}`
    return errnoError("EPIPE", new HangUp("TLS", message))
  }
  const meaning = MEANINGS.find(([codes]) => codes.test(error.code ?? ""))?.[1]
  const summary = meaning === undefined ? "the TLS handshake failed" : `the ${peer}${meaning}`
  // It may quote names from the peer's certificate.
  const detail = (error.library ? (error.reason ?? "") : error.message)
    .slice(0, MAX_DETAIL_LENGTH)
    .replace(/[^ -~]/g, "?")
  return Object.assign(tlsFailure(`${summary} (${detail})`), {cause: error})
}

export function tlsFailure(problem: string): ProtocolError {
  return because("tls", new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem))
}

export function isHangUp({code}: NodeJS.ErrnoException): boolean {
  return code === "ECONNRESET" || code === "EPIPE"
}

export function isFromOpenSsl(error: TlsError): boolean {
  return error.library !== undefined
}
