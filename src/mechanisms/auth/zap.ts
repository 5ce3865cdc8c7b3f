/**
 * The messages of ZAP (RFC 27), by which a handler elsewhere in the process authenticates a peer.
 */
import {distinctText, EMPTY, joinSecret, printable} from "../../util/bytes.js"
import {asError} from "../../util/errors.js"
import {Denial, denialStatus, ProtocolError} from "../../zmtp/errors.js"
import type {Credentials} from "../../zmtp/mechanism.js"
import {parseMetadata} from "../../zmtp/metadata.js"
import type {Admission} from "./authenticators.js"

const VERSION = "1.0"
/** Each request uses its own connection, so the id is constant. */
const REQUEST_ID = "1"
const REPLY_FRAMES = 7

/** A peer to authenticate, with the ZAP options of the bind or connect that it came through. */
export interface AuthRequest {
  readonly credentials: Credentials
  /** The peer's end, as an endpoint. */
  readonly address: string
  /** Its IP address, where it has one. */
  readonly host: string
  readonly domain: Buffer | undefined
  /** A ZAP handler has guarded the socket, so nobody gets in without one. */
  readonly hadHandler: boolean
  readonly routingId: Buffer | undefined
}

export function zapRequest(request: AuthRequest): Buffer[] {
  const {credentials, domain = EMPTY, host, routingId = EMPTY} = request
  const head = [EMPTY, VERSION, REQUEST_ID, domain, host, routingId, credentials.mechanism]
  return [
    ...head.map(frame => Buffer.from(frame)),
    ...credentialFrames(credentials).map(p => joinSecret(p)),
  ]
}

/** Throws a Denial if the handler refuses, and a ProtocolError if it answers badly. */
export function parseZapReply(frames: Buffer[]): Admission {
  if (frames.length !== REPLY_FRAMES || frames[0].length > 0) {
    const message = "the ZAP handler's reply is not an empty delimiter and six frames"
    throw new ProtocolError("ERR_ZAP_MALFORMED_REPLY", message)
  }
  const [, version, requestId, statusCode, statusText] = frames.map(String)
  if (version !== VERSION) {
    throw new ProtocolError("ERR_ZAP_BAD_VERSION", "the ZAP handler's reply is not version 1.0")
  }
  if (requestId !== REQUEST_ID) {
    throw new ProtocolError("ERR_ZAP_BAD_REQUEST_ID", "the ZAP handler answered another request")
  }
  const status = denialStatus(statusCode)
  if (status !== undefined) {
    const message = `the ZAP handler denied the peer: ${status} ${printable(statusText)}`
    throw new Denial(status, message, {byHandler: true})
  }
  if (statusCode !== "200") {
    const message = `the ZAP handler's status "${printable(statusCode)}" is not one that ZAP has`
    throw new ProtocolError("ERR_ZAP_INVALID_STATUS_CODE", message)
  }
  try {
    const [userId, metadata] = frames.slice(-2)
    return {userId: distinctText(userId) || undefined, properties: parseMetadata(metadata)}
  } catch (error) {
    const message = `the ZAP handler's reply has ${asError(error).message}`
    throw new ProtocolError("ERR_ZAP_INVALID_METADATA", message)
  }
}

function credentialFrames(credentials: Credentials): Buffer[] {
  switch (credentials.mechanism) {
    case "NULL":
      return []
    case "PLAIN":
      return [credentials.username, credentials.password]
    case "CURVE":
      return [credentials.publicKey]
  }
}
