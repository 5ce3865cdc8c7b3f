import {errnoError} from "../../util/errors.js"
import {redacted} from "../../util/redact.js"

interface WebSocketAddress {
  /** As in a tcp endpoint. */
  readonly hostAndPort: string
  /** Without the query. */
  readonly path: string
  readonly query: string
}

/** `host:port/path`. As in a URL, the port defaults to that of HTTP or HTTPS. */
export function parseWebSocketAddress(address: string, isSecure: boolean): WebSocketAddress {
  const [, authority, path, query] = /^([^/?]*)([^?]*)(.*)$/s.exec(address.trim()) as string[]
  if (/[^!-~]|#/.test(path + query)) {
    throw errnoError(
      "EINVAL",
      "a WebSocket path has no blank, no # and only ASCII: percent-encode it",
    )
  }
  const hasPort = /:[^\]]*$/.test(authority)
  return {
    hostAndPort: hasPort ? authority : `${authority}:${isSecure ? 443 : 80}`,
    path: path || "/",
    query,
  }
}

/** The URL that a client requests. A source address applies only to tcp, and is left out. */
export function urlOf(scheme: string, {hostAndPort, path, query}: WebSocketAddress): string {
  const url = `${scheme}://${hostAndPort.slice(hostAndPort.indexOf(";") + 1)}${path}${query}`
  if (URL.canParse(url)) return url
  throw errnoError("EINVAL", `"${redacted(url)}" is not a URL`)
}
