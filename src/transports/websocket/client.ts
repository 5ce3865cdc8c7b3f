import type {IncomingMessage} from "node:http"
import type {Socket} from "node:net"
import {asError, isError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {socketOf} from "../net.js"
import {handshakeFailure, isFromOpenSsl, isHangUp} from "../tls/failures.js"
import {connectTls, destroyBeneathTls, verifiedCertificate} from "../tls/socket.js"
import type {KernelView, StreamChannel, StreamDial, TransportSettings} from "../transport.js"
import {explainStatus} from "./http-status.js"
import {loadWs, WS_OPTIONS, type WsPackage} from "./ws-package.js"
import {NodeWebSocket} from "./node-websocket.js"
import {SocketRelay} from "./socket-relay.js"
import {
  BARE,
  DASHED_NULL,
  decoysOf,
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
export class ClientUpgrade implements StreamChannel {
  readonly address: string
  readonly host: string
  certificate: Buffer | undefined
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
    this.address = channel.address.replace("tcp", url.slice(0, url.indexOf(":")))
    this.host = channel.host
    this.#url = url
    this.#settings = settings
    this.#dial = dial
    this.stream = new ZwsStream(settings, () => {
      this.#cancelDial?.()
      this.#abandon()
    })
    this.#begin(channel)
  }

  #begin(channel: StreamChannel): void {
    const socket = (this.#socket = socketOf(channel))
    const fail = (thrown: unknown): void => {
      if (this.#socket !== socket) return
      const error = asError(thrown)
      this.stream.onClosed(isHangUp(error) ? error : notOpened(error))
    }
    socket.on("error", fail)
    loadWs()
      .then(ws => {
        if (this.#socket !== socket) return
        if (!socket.writable) {
          this.stream.onClosed(undefined)
          return
        }
        if (!this.#isSecure) {
          this.#kernel = channel.kernel
          this.#request(ws, new SocketRelay(socket), fail)
          return
        }
        const host = new URL(this.#url).hostname.replace(/^\[|\]$/g, "")
        connectTls(socket, host, this.#settings.currentTls(), result => {
          if (this.#socket !== socket) return
          if (isError(result)) {
            this.stream.onClosed(result)
          } else {
            this.certificate = verifiedCertificate(result)
            this.#request(ws, new SocketRelay(result), fail)
          }
        })
      })
      .catch(fail)
  }

  get #isSecure(): boolean {
    return this.#url.startsWith("wss:")
  }

  #abandon(): void {
    if (this.#socket && this.#isSecure) destroyBeneathTls(this.#socket)
    else this.#socket?.destroy()
    this.#socket = undefined
  }

  #request(ws: WsPackage, socket: SocketRelay, fail: (error: Error) => void): void {
    const {stream} = this
    const offered = subprotocolsOf(this.#settings, this.#separator)
    if (offered[0] === `${BARE}/NULL`) offered.push(DASHED_NULL)
    const decoys = decoysOf(this.#settings, this.#separator)
    // The `ws` package rejects RFC 45's subprotocol names, so we handle that header ourselves.
    const headers = {
      "Sec-WebSocket-Protocol": [...offered, ...decoys].join(","),
      "User-Agent": USER_AGENT,
    }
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
        } else if (decoys.includes(subprotocol)) {
          stream.onClosed(mismatch(subprotocol.slice(BARE.length + 1), this.#settings))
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
    this.#abandon()
    this.#separator = "-"
    this.#cancelDial = this.#dial(result => {
      if ("stream" in result) this.#begin(result)
      else this.stream.onClosed(explainStatus(400))
    })
  }
}

/** Under TLS 1.3, a server refuses our certificate only after our side of the handshake. */
function notOpened(error: Error): Error {
  if (isFromOpenSsl(error)) return handshakeFailure("server", error)
  return refusal(
    `the WebSocket could not be opened: ${error.message.replace(/[^ -~]/g, "?")}`,
    error,
  )
}

function refusal(problem: string, cause?: Error): ProtocolError {
  return Object.assign(new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem), cause && {cause})
}
