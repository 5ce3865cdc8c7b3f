/** Puts what happens to connections into words, for `NODE_DEBUG`. */
import type {Peer} from "../core/pipes/peer.js"
import {printable} from "../util/bytes.js"
import {isError} from "../util/errors.js"
import {redacted} from "../util/redact.js"
import {Denial} from "../zmtp/errors.js"
import type {Event, EventType} from "./events.js"

const VERBS: Partial<Record<EventType, string>> = {
  bind: "bound",
  "bind:error": "could not bind",
  accept: "accepted a connection at",
  "accept:error": "refused something at",
  "connect:delay": "dialling",
  connect: "connected to",
  "connect:retry": "will dial",
  close: "stopped listening at",
  handshake: "has a peer at",
  disconnect: "lost a connection at",
}

export function describeEvent(event: Event): string {
  const {type} = event
  const {address = "", error, peer} = event as {address?: string; error?: Error; peer?: Peer}
  const verb = type === "close" && error ? "could not reach" : (VERBS[type] ?? `${type} at`)
  const start = `${verb} ${redacted(address)}`
  if (type === "connect:retry") return `${start} again in ${event.interval} ms`
  const who = peer && `${printable(peer.socketType)} at ${peer.address}`
  const why = error ? reasonOf(error) : type === "disconnect" && "it was closed with no error"
  return [start, who, why].filter(Boolean).join(": ")
}

function reasonOf(error: Error): string {
  const reason = isError(error.cause) ? error.cause : error
  // What an authenticator throws is the program's own text, and may quote a password.
  if (reason instanceof Denial && "cause" in reason) return "the authenticator threw"
  const {code = ""} = reason as NodeJS.ErrnoException
  // An error for several addresses has only a code.
  return reason.message || code
}
