/** What it means when a server, or a gateway before it, answers an upgrade with an HTTP error. */
import type {IncomingHttpHeaders} from "node:http"
import {errnoError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import type {RetryAfterError} from "../transport.js"

const HINTS: Partial<Record<number, string>> = {
  400: ": it may use another mechanism",
  404: ": it has no socket at this path",
}

/** The client errors that are about the moment, such as a rate limit or a path that is not bound yet. */
const TRANSIENT_CLIENT_ERRORS = [404, 408, 409, 421, 423, 424, 425, 429]
/** Above this are the server errors, and the codes that load balancers make up for their own. */
const LAST_CLIENT_ERROR = 451

/** So that one wrong header cannot stop a client for good. */
const MAX_RETRY_AFTER = 3_600_000

/** A ProtocolError if the same request will get the same answer again. */
export function explainStatus(status: number, headers: IncomingHttpHeaders = {}): RetryAfterError {
  const problem = `the peer answered the WebSocket request with HTTP status ${status}${HINTS[status] ?? ""}`
  const retryAfter = parseRetryAfter(headers)
  if (retryAfter !== undefined)
    return Object.assign(errnoError("ECONNREFUSED", problem), {retryAfter})
  return status > LAST_CLIENT_ERROR || TRANSIENT_CLIENT_ERRORS.includes(status)
    ? errnoError("ECONNREFUSED", problem)
    : new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem)
}

/** In milliseconds. A date is not understood. */
function parseRetryAfter({"retry-after": text = ""}: IncomingHttpHeaders): number | undefined {
  return /^\d+(\.\d+)?$/.test(text) ? Math.min(1000 * Number(text), MAX_RETRY_AFTER) : undefined
}
