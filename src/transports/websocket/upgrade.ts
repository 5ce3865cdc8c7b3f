/** An HTTP request to become a WebSocket, and what can be told from it alone. */
import type {IncomingMessage} from "node:http"
import {isIP, type Socket, SocketAddress} from "node:net"
import type {Duplex} from "node:stream"
import {printable} from "../../util/bytes.js"
import {formatAddress, isIPv6, unmapped} from "../tcp/address.js"
import {verifiedCertificate} from "../tls/socket.js"
import type {Remote, TransportSettings} from "../transport.js"

/** RFC 6455's. The `ws` package speaks one draft too. */
export const VERSION = "13"
const VERSIONS = [VERSION, "8"]

const DEFAULT_REQUEST_TIMEOUT = 30_000

/** What an HTTP server's "upgrade" event gives, and what the program knows about the client. */
export interface Upgrade {
  readonly request: IncomingMessage
  readonly socket: Socket
  readonly head: Buffer
  readonly userId?: string | undefined
  /** The client's IP address, if it is not the connection's. A client may have chosen this text. */
  readonly address?: string | undefined
  /** It came through our tcp transport, and not through a server of the program's. */
  readonly isOnOwnPort?: boolean
}

const claimedSockets = new WeakSet<Duplex>()

/** Returns true only once for a connection. A second answer would land amid its messages. */
export function claim(socket: Duplex): boolean {
  if (claimedSockets.has(socket)) return false
  claimedSockets.add(socket)
  return true
}

/**
 * A WebSocket request has no body. From Node 26 on, an upgrade with one comes without its raw
 * socket.
 */
export function hasBody({headers}: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0
}

/** How many ms a connection may stay while it is no WebSocket. There is always a limit. */
export function requestTimeout({handshakeInterval}: TransportSettings): number {
  return handshakeInterval || DEFAULT_REQUEST_TIMEOUT
}

export function problemWith({request, address}: Upgrade): string | undefined {
  if (hasBody(request)) return "it has a body"
  if (!VERSIONS.includes(request.headers["sec-websocket-version"] ?? ""))
    return `its Sec-WebSocket-Version is not ${VERSION}`
  if (address !== undefined && !isIP(address))
    return `the address given with it, "${printable(address)}", is not an IP address`
  return undefined
}

export function remoteOf({socket, userId, address}: Upgrade): Remote {
  const scheme = "encrypted" in socket ? "wss" : "ws"
  const [ip = "", port = 0] =
    address === undefined ? [socket.remoteAddress, socket.remotePort] : [normalized(address)]
  const host = unmapped(ip)
  const certificate = verifiedCertificate(socket)
  return {address: `${scheme}://${formatAddress(host, port)}`, host, userId, certificate}
}

/** One spelling for each address, or a client could pass for many hosts. */
function normalized(ip: string): string {
  // Given a zone, SocketAddress cuts a long address short, and then throws or reads another one.
  const [address] = ip.split("%")
  return isIPv6(address) ? new SocketAddress({address, family: "ipv6"}).address : address
}
