import type {Socket} from "node:net"
import type * as Ws from "ws"
import {LONGEST_DELAY} from "../../runtime/clock.js"
import {tooLarge} from "../../zmtp/assembler.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {MAX_HANDSHAKE_COMMAND} from "../../zmtp/limits.js"
import type {Wire, ZwsStream} from "./zws-stream.js"

export type WsLibrary = typeof Ws

/** A peer that does not read is owed no more pongs than this. Our backlog shows it that we live. */
const MAX_PONG_BACKLOG = 64 * 1024

export const WS_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  skipUTF8Validation: true,
  // This is only where it starts. See `followLimits`.
  maxPayload: 1 + MAX_HANDSHAKE_COMMAND,
  // A link bounds its own wait.
  closeTimeout: LONGEST_DELAY,
} as const

let loading: Promise<WsLibrary> | undefined

export function loadWs(): Promise<WsLibrary> {
  return (loading ??= import("ws").then(loaded => {
    const library = loaded as Partial<WsLibrary> & {default: WsLibrary}
    if (library.WebSocketServer) return library as WsLibrary
    if ("WebSocketServer" in library.default) return library.default
    // Under jsdom, a test runner resolves the package to its stub for browsers.
    return process.getBuiltinModule("node:module").createRequire(__filename)("ws") as WsLibrary
  }))
}

/** The `ws` package's WebSocket. */
export class NodeWire implements Wire {
  readonly #webSocket: Ws.WebSocket
  readonly #socket: Socket
  #hasEnded = false

  constructor(webSocket: Ws.WebSocket, socket: Socket, stream: ZwsStream) {
    this.#webSocket = webSocket
    this.#socket = socket
    followLimits(webSocket, stream)
    webSocket
      .on("message", (data, isBinary) => {
        stream.onMessage(isBinary ? (data as Buffer) : "text")
      })
      .on("ping", context => stream.emit("ping", context))
      .on("error", error => {
        stream.onClosed(asProtocolError(error, stream))
      })
      .on("close", () => {
        stream.onClosed(undefined)
      })
    // Part of a large message is a sign of life too.
    socket.on("data", () => {
      stream.emit("heard")
      if (webSocket.readyState === webSocket.CLOSING) this.#onCloseFrame(stream)
    })
  }

  send(messages: Buffer[], onSent: () => void): boolean {
    const outcome = {isLate: false}
    const last = messages.length - 1
    this.#socket.cork()
    for (let i = 0; i < last; i++) this.#webSocket.send(messages[i])
    this.#webSocket.send(messages[last], error => {
      if (!error && outcome.isLate) onSent()
    })
    this.#socket.uncork()
    outcome.isLate = this.#webSocket.bufferedAmount > 0
    return !outcome.isLate
  }

  setPaused(paused: boolean): void {
    if (paused) this.#webSocket.pause()
    else this.#webSocket.resume()
  }

  ping(): void {
    if (this.#hasRoom) this.#webSocket.ping()
  }

  pong(context: Buffer): void {
    if (this.#hasRoom) this.#webSocket.pong(context)
  }

  end(): void {
    this.#hasEnded = true
    this.#webSocket.close(1000)
    this.#releaseProcess()
  }

  /** With a close frame, if it can still go, or a browser may discard what came before it. */
  destroy(): void {
    this.#webSocket.close(1000)
    this.#webSocket.terminate()
    this.#releaseProcess()
  }

  /** Nothing can follow it, so there is no need to wait for the peer to close its socket too. */
  #onCloseFrame(stream: ZwsStream): void {
    this.#releaseProcess()
    if (!this.#hasEnded) stream.onClosed(undefined)
  }

  get #hasRoom(): boolean {
    return this.#webSocket.bufferedAmount < MAX_PONG_BACKLOG
  }

  /** The library's timer for an unanswered close would keep the process alive. */
  #releaseProcess(): void {
    ;(this.#webSocket as {_closeTimer?: Partial<NodeJS.Timeout> | null})._closeTimer?.unref?.()
  }
}

/**
 * The library checks each header against one fixed size, and ours depends on the handshake and on the
 * message so far. The field is not documented. Should it go, the small limit stays: we fail closed.
 */
function followLimits(webSocket: Ws.WebSocket, stream: ZwsStream): void {
  const {_receiver: receiver = {}} = webSocket as {_receiver?: object}
  Object.defineProperty(receiver, "_maxPayload", {get: () => stream.largestMessage})
}

function asProtocolError(error: NodeJS.ErrnoException, stream: ZwsStream): Error {
  if (!error.code?.startsWith("WS_ERR_")) return error
  if (error.code.endsWith("LENGTH"))
    return tooLarge(`a frame of more than ${stream.largestMessage - 1} bytes`)
  return new ProtocolError(
    "ERR_ZMTP_UNSPECIFIED",
    `the peer broke the WebSocket protocol: ${error.message}`,
  )
}
