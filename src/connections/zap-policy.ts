import type {Admission} from "../mechanisms/authenticators.js"
import type {AuthRequest} from "../mechanisms/zap.js"
import {zapHandlerStatus, type ZapScope} from "../transports/inproc.js"
import {Denial} from "../zmtp/errors.js"

/** Whether a ZAP handler has to authenticate the peer. Throws a Denial if that is unknown. */
export function needsHandler(request: AuthRequest, scope: ZapScope): boolean {
  if (skipsZap(request)) return false
  const status = zapHandlerStatus(scope)
  // A domain says that a handler is expected, so then a guess is not good enough.
  if (status === "unknown" || (status === "likely none" && request.domain !== undefined)) {
    const problem = "this runtime cannot tell whether another thread has a ZAP handler"
    throw new Denial(
      500,
      `${problem}: set an authenticator, or give the socket a Context of its own`,
    )
  }
  return status === "possible"
}

/** The verdict where there is no authenticator and no handler. Throws a Denial. */
export function admitWithoutHandler(request: AuthRequest): Admission {
  if (request.credentials.mechanism === "PLAIN") {
    throw new Denial(500, "this PLAIN server has neither a plainAuthenticator nor a ZAP handler")
  }
  if (request.enforcesDomain && !skipsZap(request)) {
    throw new Denial(500, "zapEnforceDomain is set, but no ZAP handler is bound")
  }
  return {}
}

/** RFC 27, which zapEnforceDomain asks for: without a domain there is no ZAP. */
function skipsZap({credentials, domain, enforcesDomain}: AuthRequest): boolean {
  return credentials.mechanism === "CURVE" && enforcesDomain && domain === undefined
}
