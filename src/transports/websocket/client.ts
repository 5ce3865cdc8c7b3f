import type {IncomingMessage} from "node:http"
import {isIP, type Socket} from "node:net"
import {asError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {socketOf} from "../net.js"
import type {KernelView, StreamChannel, StreamDial, TransportSettings} from "../transport.js"
import {explainStatus} from "./http-status.js"
import {loadWs, WS_OPTIONS, type WsPackage} from "./ws-package.js"
import {NodeWebSocket} from "./node-websocket.js"
import {SocketRelay} from "./socket-relay.js"
import {
  BARE,
  DASHED_NULL,
  MECHANISM_HEADER,
  mismatch,
  subprotocolsOf,
  USER_AGENT,
} from "./subprotocols.js"
import {ZwsStream} from "./zws-stream.js"

/**
 * Turns a tcp connection that we dialled into a WebSocket. The upgrade, and TLS before it, count as
 * part of the handshake: they share its time limit and its events.
 */
export class ClientUpgrade {
  readonly stream: ZwsStream
  readonly kernel: KernelView = {hasHungUp: () => this.#kernel?.hasHungUp()}

  readonly #url: string
  readonly #settings: TransportSettings
  readonly #dial: StreamDial
  /** There is none with TLS, whose bytes on the socket we cannot read. */
  #kernel: KernelView | undefined
  #separator: "/" | "-" = "/"
  /** The connection that is being upgraded. What happens to an earlier one is of no interest. */
  #socket: Socket | undefined
  #cancelDial: (() => void) | undefined

  constructor(channel: StreamChannel, url: string, settings: TransportSettings, dial: StreamDial) {
    this.#url = url
    this.#settings = settings
    this.#dial = dial
    this.stream = new ZwsStream(settings, () => {
      this.#cancelDial?.()
      this.#socket?.destroy()
    })
    this.#begin(channel)
  }

  #begin(channel: StreamChannel): void {
    const socket = (this.#socket = socketOf(channel))
    const fail = (thrown: unknown): void => {
      if (this.#socket !== socket) return
      const error: NodeJS.ErrnoException = asError(thrown)
      const isLoss = ["ECONNRESET", "EPIPE"].includes(error.code ?? "")
      this.stream.onClosed(isLoss ? error : notOpened(error))
    }
    socket.on("error", fail)
    loadWs()
      .then(ws => {
        if (!socket.writable) {
          this.stream.onClosed(undefined)
          return
        }
        const isSecure = this.#url.startsWith("wss:")
        this.#kernel = isSecure ? undefined : channel.kernel
        this.#request(ws, new SocketRelay(isSecure ? this.#startTls(socket) : socket), fail)
      })
      .catch(fail)
  }

  #startTls(socket: Socket): Socket {
    const host = new URL(this.#url).hostname.replace(/^\[|\]$/g, "")
    const servername = isIP(host) ? undefined : host
    const options = {host, servername, ...this.#settings.currentTls(), socket}
    return process.getBuiltinModule("node:tls").connect(options)
  }

  #request(ws: WsPackage, socket: SocketRelay, fail: (error: Error) => void): void {
    const {stream} = this
    const offered = subprotocolsOf(this.#settings, this.#separator)
    if (offered[0] === `${BARE}/NULL`) offered.push(DASHED_NULL)
    // The `ws` package rejects RFC 45's subprotocol names, so we handle that header ourselves.
    const headers = {"Sec-WebSocket-Protocol": offered.join(","), "User-Agent": USER_AGENT}
    const options = {...WS_OPTIONS, headers, createConnection: () => socket}
    const webSocket = new ws.WebSocket(this.#url, options)
    let subprotocol = ""
    webSocket
      .on("error", fail)
      .on("unexpected-response", (_, response) => {
        this.#onRefused(response)
      })
      .on("upgrade", ({headers: responseHeaders}) => {
        subprotocol = responseHeaders["sec-websocket-protocol"] ?? ""
        delete responseHeaders["sec-websocket-protocol"]
      })
      .on("open", () => {
        if (offered.includes(subprotocol)) {
          this.#socket = undefined
          const isEcho = subprotocol === offered[0]
          stream.open(new NodeWebSocket(webSocket, socket, stream), subprotocol, !isEcho)
        } else {
          const problem = "does not speak ZWS 2.0 with our mechanism"
          stream.onClosed(refusal(`the peer is a WebSocket server, but ${problem}`))
        }
      })
  }

  #onRefused({statusCode = 0, headers}: IncomingMessage): void {
    const mechanism = headers[MECHANISM_HEADER]
    if (typeof mechanism === "string") this.stream.onClosed(mismatch(mechanism, this.#settings))
    else if (statusCode === 400 && this.#separator === "/") this.#retryWithDashes()
    else this.stream.onClosed(explainStatus(statusCode, headers))
  }

  /** A strict server, such as jszmq's on a recent `ws`, takes any name with a slash for malformed. */
  #retryWithDashes(): void {
    this.#socket?.destroy()
    this.#socket = undefined
    this.#separator = "-"
    this.#cancelDial = this.#dial(result => {
      if ("stream" in result) this.#begin(result)
      else this.stream.onClosed(explainStatus(400))
    })
  }
}

/** OpenSSL's message is a source location and codes. Its `reason` is the readable part. */
function notOpened(error: Error & {library?: string; reason?: string}): ProtocolError {
  const detail = error.library === undefined ? error.message : `TLS: ${error.reason ?? ""}`
  // Sanitised, because the message may quote names from the peer's certificate.
  return refusal(`the WebSocket could not be opened: ${detail.replace(/[^ -~]/g, "?")}`, error)
}

function refusal(problem: string, cause?: Error): ProtocolError {
  return Object.assign(new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem), cause && {cause})
}
