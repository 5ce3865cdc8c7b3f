import type {Admission} from "../mechanisms/authenticators.js"
import type {AuthRequest} from "../mechanisms/zap.js"
import {zapHandlerStatus, type ZapScope} from "../transports/inproc.js"
import {Denial} from "../zmtp/errors.js"

/** Whether a peer has to be put to a ZAP handler. Throws a Denial if that cannot be known. */
export function needsHandler(query: AuthRequest, scope: ZapScope): boolean {
  if (skipsZap(query)) return false
  const status = zapHandlerStatus(scope)
  // A domain says that a handler is expected, so then a guess is not good enough.
  if (status === "unknown" || (status === "likely none" && query.domain !== undefined)) {
    const problem = "this runtime cannot tell whether another thread has a ZAP handler"
    throw new Denial(
      500,
      `${problem}: set an authenticator, or give the socket a Context of its own`,
    )
  }
  return status === "possible"
}

/** The verdict where there is no authenticator and no handler. Throws a Denial. */
export function admitWithoutHandler(query: AuthRequest): Admission {
  if (query.credentials.mechanism === "PLAIN") {
    throw new Denial(500, "this PLAIN server has neither a plainAuthenticator nor a ZAP handler")
  }
  if (query.enforcesDomain && !skipsZap(query)) {
    throw new Denial(500, "zapEnforceDomain is set, but no ZAP handler is bound")
  }
  return {}
}

/** RFC 27, which zapEnforceDomain asks for: without a domain there is no ZAP. */
function skipsZap({credentials, domain, enforcesDomain}: AuthRequest): boolean {
  return credentials.mechanism === "CURVE" && enforcesDomain && domain === undefined
}
