/**
 * ZWS (RFC 45) has no greeting: the WebSocket subprotocol names the mechanism. The RFC's names have a
 * slash, which no browser will send, so the same names with a dash are ours for browsers.
 */
import {printable} from "../../util/bytes.js"
import {MechanismMismatch} from "../../zmtp/errors.js"

/** No handshake at all: each side's first message is its routing id. */
export const BARE = "ZWS2.0"

/**
 * A page sees nothing of a WebSocket message until all of it has come, and meanwhile its heartbeats
 * would take the server for dead. So it offers this name too, which is never chosen, to ask for long
 * frames in pieces.
 */
export const TAKES_PIECES = "purezmq.pieces"

/** Likewise, to ask for flow control. A server that agrees sends a grant first: see `credit.ts`. */
export const USES_CREDIT = "purezmq.credit"

/** What a socket is prepared to speak. */
export interface SubprotocolSettings {
  readonly mechanism: string
  /** It requires no authentication, so it can do without a handshake. */
  readonly isUnauthenticated: boolean
  /** For a probe: a server names its mechanism only by choosing it. */
  readonly offersEveryMechanism?: boolean
}

/** In the order of preference. */
export function subprotocolsOf(
  {mechanism, isUnauthenticated}: SubprotocolSettings,
  separator: "/" | "-",
): string[] {
  return [BARE + separator + mechanism, ...(isUnauthenticated ? [BARE] : [])]
}

/**
 * Our Node client offers this last. A server that chooses it has not merely echoed the first offer, so
 * the client knows that there is a handshake, and need not wait for the server to begin it.
 */
export const DASHED_NULL = `${BARE}-NULL`

/** What a client offers, but cannot speak. */
export function decoysOf(settings: SubprotocolSettings, separator: "/" | "-"): string[] {
  const others = ["NULL", "PLAIN", "CURVE"].filter(name => name !== settings.mechanism)
  return settings.offersEveryMechanism ? others.map(name => BARE + separator + name) : []
}

export function choose(offered: string[], settings: SubprotocolSettings): string | undefined {
  const ours = [subprotocolsOf(settings, "-")[0], ...subprotocolsOf(settings, "/")]
  return ours.find(name => offered.includes(name))
}

/**
 * The close code for a mechanism mismatch, with our mechanism as the close reason. A browser hides
 * an HTTP error from its page, but shows a close.
 */
export const CLOSED_FOR_MECHANISM = 4406
export const MECHANISM_HEADER = "zeromq-mechanism"

/** With no greeting, this is how a server tells our client from libzmq's. */
export const USER_AGENT = "purezmq"

export function mismatch(theirs: string, {mechanism}: SubprotocolSettings): MechanismMismatch {
  const problem =
    theirs === BARE
      ? `the peer offers only ${BARE}, which has no handshake, and this socket needs one`
      : `the peer uses the ${printable(theirs)} mechanism, and this socket uses ${mechanism}`
  return new MechanismMismatch(theirs, problem)
}
