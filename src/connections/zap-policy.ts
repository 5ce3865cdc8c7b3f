import type {Admission} from "../mechanisms/auth/authenticators.js"
import type {AuthRequest} from "../mechanisms/auth/zap.js"
import {zapHandlerStatus, type ZapScope} from "../transports/inproc/transport.js"
import {Denial} from "../zmtp/errors.js"

/** Whether there is a ZAP handler to ask. Throws a Denial if that is unknown. */
export function hasHandler(scope: ZapScope): boolean {
  const status = zapHandlerStatus(scope)
  if (status === "unknown") {
    const problem = "this runtime cannot tell whether another thread has a ZAP handler"
    throw new Denial(
      500,
      `${problem}: set an authenticator, or give the socket a Context of its own`,
    )
  }
  return status === "possible"
}

/** The verdict where there is no authenticator and no handler. Throws a Denial. */
export function admitWithoutHandler({credentials, domain, hadHandler}: AuthRequest): Admission {
  if (credentials.mechanism === "PLAIN")
    throw new Denial(500, "this PLAIN server has neither a plainAuthenticator nor a ZAP handler")
  if (domain !== undefined) throw new Denial(500, "zapDomain is set, but no ZAP handler is bound")
  if (hadHandler) throw new Denial(500, "the ZAP handler that guarded this socket has gone")
  return {}
}
