import type {WebSocket} from "ws"
import {nextTurn} from "../../platform/node/clock.js"
import {ReadGate} from "../../platform/read-gate.js"
import {tooLarge} from "../../zmtp/assembler.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {overdrawn} from "./credit.js"
import {useDynamicLimits, unrefCloseTimer} from "./ws-package.js"
import type {SocketRelay} from "./socket-relay.js"
import type {WebSocketAdapter, ZwsStream} from "./zws-stream.js"

const NORMAL_CLOSURE = 1000
/** One TLS record, which is the most that a read of wss:// gives. */
const FULL_READ = 16 * 1024

/** The `ws` package's WebSocket. */
export class NodeWebSocket implements WebSocketAdapter {
  readonly isEncrypted: boolean

  readonly #webSocket: WebSocket
  readonly #socket: SocketRelay
  readonly #stream: ZwsStream
  readonly #gate: ReadGate
  /** The bytes read since the last whole message. */
  #arrived = 0
  #hasEnded = false
  #isPinging = false
  #isPonging = false
  /** At most one pong is queued for a peer that does not read, however many pings it sends. */
  #pendingPong: Buffer | undefined

  constructor(webSocket: WebSocket, socket: SocketRelay, stream: ZwsStream) {
    this.isEncrypted = socket.isEncrypted
    this.#webSocket = webSocket
    this.#socket = socket
    this.#stream = stream
    this.#gate = new ReadGate(webSocket)
    useDynamicLimits(
      webSocket,
      () => stream.largestMessage,
      () => this.#arrived,
    )
    let failure: Error | undefined
    const onClosed = (): void => {
      unrefCloseTimer(webSocket)
      stream.onClosed(failure)
    }
    webSocket
      .on("message", (data, isBinary) => {
        this.#arrived = 0
        stream.onMessage(isBinary ? (data as Buffer) : "text")
      })
      .on("ping", context => stream.emit("ping", context))
      .on("error", error => {
        failure = asProtocolError(error, stream)
        onClosed()
      })
      .on("close", onClosed)
    socket
      .on("data", this.#onRead.bind(this))
      .on("progress", () => stream.emit("activity"))
      // Only record the error: `ws` still has to deliver the messages that came before it.
      .on("error", error => (failure ??= error))
      // `ws` would first wait for our pending writes, which a disconnected peer never reads.
      .on("end", onClosed)
      // `ws` ends its side when both close frames have passed, and the peer's FIN may never come.
      .on("finish", onClosed)
  }

  send(messages: Uint8Array[], onSent: () => void): boolean {
    const webSocket = this.#webSocket
    if (webSocket.readyState !== webSocket.OPEN) return false
    const outcome = {isLate: false}
    const last = messages.length - 1
    this.#socket.cork()
    for (let i = 0; i < last; i++) webSocket.send(messages[i])
    webSocket.send(messages[last], error => {
      // Node reports no error for a write that the socket's destruction cut short.
      if (!error && outcome.isLate && !this.#socket.destroyed) onSent()
    })
    this.#socket.uncork()
    outcome.isLate = webSocket.bufferedAmount > 0
    return !outcome.isLate
  }

  setPaused(paused: boolean): void {
    this.#gate.setPaused(paused)
  }

  ping(): void {
    if (this.#isPinging) return
    this.#isPinging = true
    this.#webSocket.ping(undefined, undefined, () => (this.#isPinging = false))
  }

  pong(context: Buffer): void {
    this.#pendingPong = this.#isPonging ? context : undefined
    if (this.#isPonging) return
    this.#isPonging = true
    this.#webSocket.pong(context, undefined, () => {
      this.#isPonging = false
      if (this.#pendingPong) this.pong(this.#pendingPong)
    })
  }

  end(): void {
    this.#hasEnded = true
    this.#webSocket.close(NORMAL_CLOSURE)
    unrefCloseTimer(this.#webSocket)
  }

  /** Without a close frame, a browser may discard what came last. */
  destroy(withCloseFrame: boolean): void {
    if (withCloseFrame) this.end()
    // TLS flushes one write per turn, and the last may be an ERROR that tells the peer why.
    if (this.#socket.isEncrypted) nextTurn(() => this.#socket.destroy())
    else this.#socket.destroy()
  }

  /** Runs after `ws` has processed the chunk. */
  #onRead({length}: Buffer): void {
    this.#arrived += length
    // Part of a large message also counts as traffic for the heartbeat.
    this.#stream.emit("activity")
    if (this.#webSocket.readyState === this.#webSocket.CLOSING && !this.#hasEnded) {
      // Nothing can follow a close frame, so there is no need to wait for the socket to close too.
      unrefCloseTimer(this.#webSocket)
      this.#stream.onClosed(undefined)
    }
    // Pace here, because the link sees only frames and not socket reads.
    if (length >= FULL_READ) this.#gate.charge(length)
  }
}

function asProtocolError(error: NodeJS.ErrnoException, stream: ZwsStream): Error {
  if (!error.code?.startsWith("WS_ERR_")) return error
  if (/UNSUPPORTED_\w+_LENGTH/.test(error.code))
    return stream.credit?.isUsedUp
      ? overdrawn()
      : tooLarge(`a frame of more than ${stream.largestMessage - 1} bytes`)
  if (error.code === "WS_ERR_TOO_MANY_BUFFERED_PARTS")
    return tooLarge("a frame in too many small pieces")
  return new ProtocolError(
    "ERR_ZMTP_UNSPECIFIED",
    `the peer broke the WebSocket protocol: ${error.message}`,
  )
}
