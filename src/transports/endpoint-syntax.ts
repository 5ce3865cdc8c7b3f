import {errnoError} from "../util/errors.js"
import {redacted} from "../util/redact.js"
import type {DatagramTransport} from "./udp/datagram.js"
import {SCHEMES} from "./schemes.js"
import {stripAfterPort} from "./tcp/address.js"
import type {Transport} from "./transport.js"

/** Splits `transport://address`. */
export function parseEndpoint(
  endpoint: string,
  inproc: Transport,
): {transport: Transport | DatagramTransport; address: string} {
  const [, scheme = "", address = ""] = /^(.+?):\/\/(.+)$/s.exec(endpoint) ?? []
  if (scheme === "") {
    throw errnoError("EINVAL", "an endpoint is transport://address, such as tcp://127.0.0.1:5555")
  }
  const transport = scheme === "inproc" ? inproc : SCHEMES.get(scheme)
  if (transport !== undefined) return {transport, address}
  const known = `${[...SCHEMES.keys()].join(", ")} and inproc`
  throw errnoError("EPROTONOSUPPORT", `there is no ${redacted(scheme)} transport, only ${known}`)
}

export function isWebSocket(endpoint: string): boolean {
  return /^wss?:\/\//.test(endpoint)
}

export function isOverTcp(endpoint: string): boolean {
  return /^(tcp|tls|wss?):\/\//.test(endpoint)
}

export function isOverTls(endpoint: string): boolean {
  return /^(tls|wss):\/\//.test(endpoint)
}

/**
 * Normalises an endpoint, so that equivalent forms compare equal. ipc and inproc names are
 * unchanged.
 */
export function canonical(endpoint: string): string {
  if (isWebSocket(endpoint)) return endpoint.trim().replace(/^\w+:\/\/[^/]*$/, "$&/")
  return /^(tcp|tls|udp):\/\//.test(endpoint) ? stripAfterPort(endpoint) : endpoint
}

/** A wildcard port or path names no one endpoint. */
export function isWildcard(endpoint: string): boolean {
  return /^((tcp|tls|udp):.*:\*|ipc:\/\/\*|wss?:\/\/[^/]*:\*\/.*)$/.test(endpoint)
}
