/** `Dealer#forward`: a handler's own call, made again. So a broker needs nothing but `serve`. */
import {signalOf} from "../core/options/call-options.js"
import {
  checkRequestOptions,
  type RequestOptions,
  type RequestSettings,
} from "./calling/request-options.js"
import type {ServedCall} from "./serving/served-call.js"

/** The call's own settings, under those that the broker has chosen. Its time can only get shorter. */
export function forwardedSettings(served: ServedCall, options: unknown): RequestSettings {
  signalOf("forward", options)
  const given = (options ?? {}) as RequestOptions
  // A service that takes no call frame has no notion of a method or headers.
  const isTagged = (given.envelope ?? "call") === "call"
  const {
    method = isTagged ? served.method : undefined,
    headers = isTagged ? served.headers : undefined,
    body = served.request?.hasBody ? served.body : undefined,
  } = given
  const settings = checkRequestOptions("forward", {...given, method, headers, body}, false)
  return {
    ...settings,
    signals: [...settings.signals, served.signal],
    endsAt: Math.min(settings.endsAt, served.expiresAt),
  }
}
