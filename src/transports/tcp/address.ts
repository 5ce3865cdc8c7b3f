import {errnoError} from "../../util/errors.js"
import {hasCredentials, redacted} from "../../util/redact.js"

export interface TcpAddress {
  /** An IP address, a host or interface name, or `*`. */
  readonly host: string
  /** 0 for any. */
  readonly port: number
}

export interface TcpRoute {
  readonly target: TcpAddress
  readonly source?: TcpAddress
}

const MAX_PORT = 65_535

export function parseBindAddress(text: string, scheme = "tcp"): TcpAddress {
  refuseUrlParts(text, scheme)
  // libzmq ignores a source address here.
  return parseAddress(text.slice(text.lastIndexOf(";") + 1), scheme)
}

/** `host:port`, or `source:port;host:port`. */
export function parseConnectAddress(text: string, scheme = "tcp"): TcpRoute {
  refuseUrlParts(text, scheme)
  const split = text.indexOf(";")
  const target = parseAddress(text.slice(split + 1), scheme)
  if (target.host === "*" || text.endsWith(":*")) {
    throw errnoError("EINVAL", "only bind takes a wildcard: connect needs a host and a port")
  }
  if (!/^[\w.:%-]+$/.test(target.host)) {
    throw errnoError("EINVAL", `"${target.host}" is not a host name or an IP address`)
  }
  return split < 0 ? {target} : {target, source: parseAddress(text.slice(0, split), scheme)}
}

/**
 * Strips whitespace or a path after the port, as a URL or a .env file may add. libzmq ignores those
 * too, since it reads only the port's digits.
 */
export function stripAfterPort(address: string): string {
  return address.replace(/(?<=:(?:\d+|\*))[\s/].*$/s, "")
}

/** Comes before the other checks, whose errors quote parts of the address. */
export function refuseCredentials(address: string): void {
  if (hasCredentials(address))
    throw errnoError("EINVAL", "an endpoint takes no user name or password before its host")
}

export function refuseUrlParts(text: string, scheme: string): void {
  refuseCredentials(text)
  if (/[?#]/.test(text))
    throw errnoError(
      "EINVAL",
      `"${redacted(text)}" has more than a host and a port: the form is ${scheme}://host:port`,
    )
}

function parseAddress(text: string, scheme: string): TcpAddress {
  const colon = text.lastIndexOf(":")
  if (colon < 0 || text.endsWith("]")) {
    throw errnoError("EINVAL", `"${text}" has no port: the form is ${scheme}://host:port`)
  }
  const host = text.slice(0, colon).replace(/^\[(.*)\]$/, "$1")
  const port = text.slice(colon + 1)
  if (host === "") throw errnoError("EINVAL", "the host is missing: use * for every interface")
  if (port === "*") return {host, port: 0}
  if (!/^\d+$/.test(port) || Number(port) > MAX_PORT) {
    throw errnoError("EINVAL", `the port "${port}" is not a number from 0 to ${MAX_PORT}, or *`)
  }
  return {host, port: Number(port)}
}

/** For what is known to be an IP address. */
export function isIPv6(ip: string): boolean {
  return ip.includes(":")
}

export function formatAddress(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`
}

export function formatEndpoint(host: string, port: number): string {
  return `tcp://${formatAddress(host, port)}`
}

/** An IPv4 peer of a dual-stack socket, in its usual form. */
export function unmapped(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/, "")
}
