import {printable} from "../../util/bytes.js"
import {ServiceError} from "../service-error.js"
import type {Call} from "./handler-options.js"

export type Handler = (frames: Buffer[], call: Call) => unknown

/** One handler for what `serve` was given: a function, or an object with one for each method. */
export function handlerFor(service: unknown): Handler {
  if (typeof service === "function") return service as Handler
  const entries = typeof service === "object" && service !== null ? Object.entries(service) : []
  if (entries.length === 0)
    throw new TypeError(
      "Handler must be a function, or an object whose own properties are functions",
    )
  for (const [method, handler] of entries)
    if (typeof handler !== "function")
      throw new TypeError(`The handler of ${JSON.stringify(method)} must be a function`)
  const handlers = new Map(entries as Array<[string, Handler]>)
  return (frames, call) => {
    const handler = handlers.get(call.method)
    if (handler) return handler.call(service, frames, call)
    throw new ServiceError("UNIMPLEMENTED", `there is no method "${printable(call.method)}"`)
  }
}
