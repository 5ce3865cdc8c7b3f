import type {IncomingMessage} from "node:http"
import type {Socket} from "node:net"
import type {Duplex} from "node:stream"
import type {WebSocket} from "ws"
import {nextTurn} from "../../runtime/clock.js"
import {printable} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {acceptFilter, acceptFilterDenial} from "../subnets.js"
import {formatAddress, unmapped} from "../tcp-address.js"
import type {ListenHandler, TransportSettings} from "../transport.js"
import {WS_OPTIONS, type WsPackage} from "./ws-package.js"
import {NodeWebSocket} from "./node-websocket.js"
import {SocketRelay} from "./socket-relay.js"
import {
  BARE,
  choose,
  CLOSED_FOR_MECHANISM,
  MECHANISM_HEADER,
  mismatch,
  USER_AGENT,
} from "./subprotocols.js"
import {ZwsStream} from "./zws-stream.js"

const STATUS_TEXTS = {
  400: "Bad Request",
  403: "Forbidden",
  404: "Not Found",
  426: "Upgrade Required",
  431: "Request Header Fields Too Large",
}

/** One bound ws:// or wss:// endpoint: validates and accepts the upgrade requests for its path. */
export class Route {
  readonly settings: TransportSettings
  readonly handler: ListenHandler
  readonly allows: (host: string) => boolean
  readonly #scheme: string

  constructor(scheme: string, settings: TransportSettings, handler: ListenHandler) {
    this.#scheme = scheme
    this.settings = settings
    this.handler = handler
    this.allows = acceptFilter(settings.tcpAcceptFilter)
  }

  accept(ws: WsPackage, request: IncomingMessage, socket: Socket, head: Buffer): void {
    const {settings, handler} = this
    const host = unmapped(socket.remoteAddress ?? "")
    const address = `${this.#scheme}://${formatAddress(host, socket.remotePort ?? 0)}`
    const denialReason = this.#checkAccess(request, host, address)
    if (denialReason !== undefined) {
      refuse(socket, 403)
      handler.onError(errnoError("EACCES", denialReason))
      return
    }

    const offered = (request.headers["sec-websocket-protocol"] ?? "")
      .split(",")
      .map(name => name.trim())
    const subprotocol = choose(offered, settings)
    const stream = new ZwsStream(settings)
    if (subprotocol === undefined) {
      this.#refuseSubprotocol(ws, request, socket, head, offered)
      // As on tcp, a mechanism mismatch is reported as a failed handshake.
      const theirs = offered.find(name => name.startsWith(BARE))?.replace(/^ZWS2\.0[/-]/, "")
      stream.onClosed(theirs === undefined ? notZws() : mismatch(theirs, settings))
      handler.onChannel({stream, address, host})
      return
    }
    // Only our own clients, such as a page, use the names with a dash.
    stream.mayBeLibzmq = request.headers["user-agent"] !== USER_AGENT && !subprotocol.includes("-")
    const relay = new SocketRelay(socket)
    this.#upgrade(ws, request, relay, head, subprotocol, webSocket => {
      stream.open(new NodeWebSocket(webSocket, relay, stream), subprotocol, true)
      handler.onChannel({stream, address, host})
    })
  }

  /**
   * Returns the reason to refuse, if any. The origin is checked because any page can open a
   * WebSocket to any address that its browser reaches, even on a private network.
   */
  #checkAccess({headers}: IncomingMessage, host: string, address: string): string | undefined {
    if (!this.allows(host)) return acceptFilterDenial(address)
    const origin = headers.origin ?? headers["sec-websocket-origin"]
    const listed = this.settings.webSocketOrigins
    if (origin === undefined || listed === "*" || listed.includes(String(origin))) return undefined
    return `a page from ${printable(String(origin))}, at ${address}, was turned away: that origin is not in webSocketOrigins`
  }

  #refuseSubprotocol(
    ws: WsPackage,
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    offered: string[],
  ): void {
    const {mechanism} = this.settings
    const fromBrowser = offered.find(name => /^ZWS2\.0-\w+$/.test(name))
    if (fromBrowser === undefined) {
      refuse(socket, 400, `${MECHANISM_HEADER}: ${mechanism}\r\n`)
      return
    }
    socket.cork()
    this.#upgrade(ws, request, socket, head, fromBrowser, webSocket => {
      webSocket.on("error", () => undefined).close(CLOSED_FOR_MECHANISM, mechanism)
    })
    socket.uncork()
    nextTurn(() => socket.destroy())
  }

  #upgrade(
    ws: WsPackage,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    subprotocol: string,
    onOpen: (webSocket: WebSocket) => void,
  ): void {
    // The `ws` package rejects RFC 45's subprotocol names, so we handle that header ourselves.
    delete request.headers["sec-websocket-protocol"]
    new ws.WebSocketServer({...WS_OPTIONS, noServer: true, clientTracking: false})
      .on("headers", headers => headers.push(`Sec-WebSocket-Protocol: ${subprotocol}`))
      .on("wsClientError", error => {
        refuse(socket, 400)
        this.handler.onError(
          errnoError("EINVAL", `a WebSocket request was malformed: ${error.message}`),
        )
      })
      .handleUpgrade(request, socket, head, onOpen)
  }
}

/**
 * A WebSocket request has no body. From Node 26 on, an upgrade with one comes without its raw
 * socket.
 */
export function hasBody({headers}: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0
}

/** Sends an HTTP error and closes, without waiting for the peer to read it. */
export function refuse(socket: Duplex, status: keyof typeof STATUS_TEXTS, headers = ""): void {
  const head = `HTTP/1.1 ${status} ${STATUS_TEXTS[status]}\r\n${headers}`
  socket.on("error", () => undefined).write(`${head}Connection: close\r\nContent-Length: 0\r\n\r\n`)
  nextTurn(() => socket.destroy())
}

function notZws(): ProtocolError {
  return new ProtocolError(
    "ERR_ZMTP_UNSPECIFIED",
    "the peer is a WebSocket client, but does not offer ZWS 2.0",
  )
}
