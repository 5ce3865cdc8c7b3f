import type {WebSocket} from "ws"
import {nextTurn} from "../../runtime/clock.js"
import {ReadGate} from "../../runtime/read-gate.js"
import {tooLarge} from "../../zmtp/assembler.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {followLimits, unrefCloseTimer} from "./ws-package.js"
import type {SocketRelay} from "./socket-relay.js"
import type {WebSocketKernelView} from "./kernel-view.js"
import type {WebSocketAdapter, ZwsStream} from "./zws-stream.js"

const NORMAL_CLOSURE = 1000
/** One TLS record, which is the most that a read of wss:// gives. */
const FULL_READ = 16 * 1024
const FULL_BATCH = 64 * 1024

/** The `ws` package's WebSocket. */
export class NodeWebSocket implements WebSocketAdapter {
  wasHeldUp = true

  readonly #webSocket: WebSocket
  readonly #socket: SocketRelay
  readonly #stream: ZwsStream
  readonly #kernel: WebSocketKernelView | undefined
  readonly #gate: ReadGate
  /** The bytes read since the last whole message. */
  #arrived = 0
  #hasEnded = false
  #isPinging = false
  #isPonging = false
  /** A peer that does not read is owed one pong, however many pings it sends. */
  #owedPong: Buffer | undefined

  constructor(
    webSocket: WebSocket,
    socket: SocketRelay,
    stream: ZwsStream,
    kernel?: WebSocketKernelView,
  ) {
    this.#webSocket = webSocket
    this.#socket = socket
    this.#stream = stream
    this.#kernel = kernel
    this.#gate = new ReadGate(webSocket)
    followLimits(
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
      .on("progress", () => stream.emit("heard"))
      // The library still has to deliver what came before it.
      .on("error", error => (failure ??= error))
      // The library would first wait for our own writes, which a peer that has left never takes.
      .on("end", onClosed)
  }

  send(messages: Buffer[], onSent: () => void): boolean {
    const webSocket = this.#webSocket
    if (webSocket.readyState !== webSocket.OPEN) return false
    const isAlone = webSocket.bufferedAmount === 0
    const outcome = {isLate: false}
    const last = messages.length - 1
    this.#socket.cork()
    for (let i = 0; i < last; i++) webSocket.send(messages[i])
    webSocket.send(messages[last], error => {
      // Node reports no error for a write that the socket's destruction cut short.
      if (error || !outcome.isLate || this.#socket.destroyed) return
      this.#kernel?.follow(undefined)
      onSent()
    })
    this.#socket.uncork()
    const waiting = webSocket.bufferedAmount
    if (waiting === 0) return true
    outcome.isLate = true
    // TLS finishes every write late, even to a dead peer. Only a backlog makes full batches.
    this.wasHeldUp = !this.#socket.isEncrypted || waiting >= FULL_BATCH
    this.#kernel?.follow(isAlone ? messages : "unknown")
    return false
  }

  setPaused(paused: boolean): void {
    this.#gate.hold(paused)
  }

  ping(): void {
    if (this.#isPinging) return
    this.#isPinging = true
    this.#webSocket.ping(undefined, undefined, () => (this.#isPinging = false))
  }

  pong(context: Buffer): void {
    this.#owedPong = this.#isPonging ? context : undefined
    if (this.#isPonging) return
    this.#isPonging = true
    this.#webSocket.pong(context, undefined, () => {
      this.#isPonging = false
      if (this.#owedPong) this.pong(this.#owedPong)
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
    // TLS takes one write in a turn, and the last words may be an ERROR that tells the peer why.
    if (this.#socket.isEncrypted) nextTurn(() => this.#socket.destroy())
    else this.#socket.destroy()
  }

  /** The library has had the chunk already. */
  #onRead({length}: Buffer): void {
    this.#arrived += length
    // Part of a large message is a sign of life too.
    this.#stream.emit("heard")
    if (this.#webSocket.readyState === this.#webSocket.CLOSING && !this.#hasEnded) {
      // Nothing can follow a close frame, so there is no need to wait for the socket to close too.
      unrefCloseTimer(this.#webSocket)
      this.#stream.onClosed(undefined)
    }
    // The link sees frames, and not reads.
    if (length >= FULL_READ) this.#gate.charge(length)
  }
}

function asProtocolError(error: NodeJS.ErrnoException, stream: ZwsStream): Error {
  if (!error.code?.startsWith("WS_ERR_")) return error
  if (/UNSUPPORTED_\w+_LENGTH/.test(error.code))
    return tooLarge(`a frame of more than ${stream.largestMessage - 1} bytes`)
  if (error.code === "WS_ERR_TOO_MANY_BUFFERED_PARTS")
    return tooLarge("a frame in too many small pieces")
  return new ProtocolError(
    "ERR_ZMTP_UNSPECIFIED",
    `the peer broke the WebSocket protocol: ${error.message}`,
  )
}
