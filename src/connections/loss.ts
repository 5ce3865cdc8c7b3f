import {errnoError} from "../util/errors.js"

/** What closing an endpoint has cost. Plain data, so it can cross a thread. */
export interface Loss {
  /** Messages that were dropped unsent. */
  readonly dropped: number
  /** Connections that were cut before their peer had shown that it had read everything. */
  readonly unconfirmed: number
  /** Why there was no connection, if that is known. */
  readonly cause?: string | undefined
}

export const NO_LOSS: Loss = {dropped: 0, unconfirmed: 0}

export function addLosses(a: Loss, b: Loss): Loss {
  return {
    dropped: a.dropped + b.dropped,
    unconfirmed: a.unconfirmed + b.unconfirmed,
    cause: a.cause ?? b.cause,
  }
}

export function errorForLoss({dropped, unconfirmed, cause}: Loss): Error | undefined {
  if (dropped > 0) {
    const problem = `${dropped} unsent ${dropped === 1 ? "message was" : "messages were"} dropped`
    return errnoError("EAGAIN", cause === undefined ? problem : `${problem}: ${cause}`)
  }
  if (unconfirmed === 0) return undefined
  return errnoError(
    "EAGAIN",
    "linger ran out before a peer had read to the end, so it may miss some",
  )
}
