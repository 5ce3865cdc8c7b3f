import {EventEmitter} from "eventemitter3"
import {inMicrotask} from "../../platform/node/clock.js"
import {sizeOf, toOwnBuffer} from "../../util/bytes.js"
import {Ring} from "../../util/ring.js"
import {tooLarge} from "../../zmtp/assembler.js"
import {MAX_HANDSHAKE_COMMAND} from "../../zmtp/limits.js"
import {isFrame, notAFrame, ZWS_COMMAND} from "../../zmtp/zws-codec.js"
import type {ByteStream} from "../transport.js"
import {type Credit, MESSAGE_OVERHEAD, type MessageSink, overdrawn} from "./credit.js"
import {BARE, type SubprotocolSettings} from "./subprotocols.js"
import {fromPieces, GRANT_SIZE, isPiece, parseGrant, PIECE_SIZE, toPieces} from "./zws-message.js"

/** An open WebSocket, Node's or a browser's. */
export interface WebSocketAdapter extends MessageSink {
  readonly isEncrypted?: boolean
  setPaused(paused: boolean): void
  /** A browser has neither. */
  ping?(): void
  pong?(context: Buffer): void
  /** Closes gracefully, after what was sent. */
  end(): void
  destroy(withCloseFrame: boolean): void
}

/**
 * A WebSocket as a stream whose chunks are the messages of whole frames. Pieces and grants of credit go
 * no further than this. Before the first chunk it emits "open", when `hasNoHandshake` is known.
 */
export class ZwsStream extends EventEmitter implements ByteStream {
  readonly takesWholeFrames = true
  writableLength = 0
  writable = true
  destroyed = false
  /** The peer speaks ZWS2.0 with no handshake. */
  hasNoHandshake = false
  mayBeLibzmq = true
  /** The client sends its READY without waiting to see whether we speak with a handshake. */
  peerSpeaksFirst = false
  isHandshakeComplete = false
  /** Between a page and its server: whether long frames leave, or may arrive, in pieces. */
  pieces: "sends" | "takes" | undefined
  /** Likewise only there. */
  credit: Credit | undefined
  /**
   * The frame size limit: for the next frame if nothing is queued before it, or else for any frame.
   */
  largestFrame: (isNext: boolean) => number = () => MAX_HANDSHAKE_COMMAND
  /** The memory of what has come in and has not been read. */
  unreadBytes = 0
  adapter: WebSocketAdapter | undefined

  readonly #settings: SubprotocolSettings
  readonly #cancelOpening: () => void
  readonly #unread = new Ring<Buffer>()
  #outgoing: Uint8Array[] = []
  /** Of the frame that is arriving. */
  readonly #pieces: Buffer[] = []
  /** In "dialect", the first message shows whether there is a handshake. "open" is due in "settled". */
  #state: "opening" | "dialect" | "settled" | "open" = "opening"
  #paused = true
  #isFlowing = false
  /** Set when the WebSocket has closed. It is reported after the unread data has been delivered. */
  #ending: {error: Error | undefined} | undefined

  constructor(settings: SubprotocolSettings, cancelOpening: () => void = () => undefined) {
    super()
    this.#settings = settings
    this.#cancelOpening = cancelOpening
  }

  // Called by the WebSocket adapter

  /**
   * `isCertain` is false for a server that we dialled: it may just echo our first offer, as jszmq
   * does.
   */
  open(adapter: WebSocketAdapter, subprotocol: string, isCertain: boolean): void {
    this.adapter = adapter
    if (this.destroyed) adapter.destroy(false)
    else if (subprotocol === BARE) this.#settle(true)
    else if (isCertain || !this.#settings.isUnauthenticated) this.#settle(false)
    else this.#state = "dialect"
    if (this.#paused) adapter.setPaused(true)
  }

  get largestMessage(): number {
    return this.credit?.isUsedUp ? GRANT_SIZE : 1 + this.largestFrame(this.#unread.length === 0)
  }

  onMessage(message: Buffer | string): void {
    if (this.destroyed || this.#ending) return
    if (typeof message === "string") this.onClosed(notAFrame())
    else if (this.credit) this.#onCountedMessage(message, this.credit)
    else this.#onFrameOrPiece(message)
  }

  onClosed(error: Error | undefined): void {
    this.#ending ??= {error}
    this.#pieces.length = 0
    this.#emitPending()
  }

  // Called by the link

  get encrypted(): boolean {
    return this.adapter?.isEncrypted ?? false
  }

  write(chunk: Uint8Array, onWritten?: () => void): void {
    if (this.pieces === "sends" && this.isHandshakeComplete)
      for (const piece of toPieces(chunk)) this.#outgoing.push(piece)
    else this.#outgoing.push(chunk)
    // Only the last chunk of a batch has a callback.
    if (onWritten === undefined) return
    const messages = this.#outgoing
    this.#outgoing = []
    const onSent = (): void => {
      this.writableLength = 0
      onWritten()
    }
    if (this.#ending || !(this.credit ?? this.adapter)?.send(messages, onSent))
      this.writableLength = sizeOf(messages)
  }

  cork(): void {
    // A batch is gathered anyway.
  }

  uncork(): void {
    // Likewise.
  }

  pause(): void {
    this.#paused = true
    // Credit holds the peer back, and its grants must still be read. But a stranger gets no window.
    this.adapter?.setPaused(!(this.credit && this.isHandshakeComplete))
  }

  resume(): void {
    if (!this.#paused) return
    this.#paused = false
    inMicrotask(() => {
      this.#emitPending()
      if (!this.#paused) this.adapter?.setPaused(false)
    })
  }

  unshift(chunk: Buffer): void {
    this.#unread.unshift(chunk)
    this.unreadBytes += chunk.length + MESSAGE_OVERHEAD
  }

  read(): Buffer | null {
    const chunk = this.#unread.shift() ?? null
    if (chunk) this.unreadBytes -= chunk.length + MESSAGE_OVERHEAD
    return chunk
  }

  end(): void {
    this.writable = false
    this.adapter?.end()
  }

  destroy(error?: Error): void {
    if (this.destroyed) return
    this.destroyed = true
    this.writable = false
    this.#unread.clear()
    this.#pieces.length = 0
    // Amid a handshake, libzmq takes a close frame for a protocol error, and never connects again.
    if (this.adapter) this.adapter.destroy(this.isHandshakeComplete || !this.mayBeLibzmq)
    else this.#cancelOpening()
    if (error) inMicrotask(() => this.emit("error", error))
  }

  #settle(hasNoHandshake: boolean): void {
    this.hasNoHandshake = hasNoHandshake
    this.#state = "settled"
    this.#emitPending()
  }

  #onCountedMessage(message: Buffer, credit: Credit): void {
    const total = parseGrant(message)
    if (total !== undefined) {
      this.emit("activity")
      credit.onGrant(total)
      // Only our own server grants, and it has a handshake.
      if (this.#state === "dialect") this.#settle(false)
    } else if (credit.isUsedUp) {
      this.onClosed(overdrawn())
    } else {
      credit.onReceived(message)
      // A view would keep its whole read buffer alive, which a peer can pad at no cost in credit.
      this.#onFrameOrPiece(this.#paused ? toOwnBuffer(message) : message)
    }
  }

  #onFrameOrPiece(message: Buffer): void {
    if (this.pieces === "takes" && this.#state !== "dialect" && isPiece(message)) {
      this.#onPiece(message)
    } else if (!isFrame(message)) {
      this.onClosed(notAFrame())
    } else {
      if (this.#state === "dialect") this.#settle(message[0] !== ZWS_COMMAND)
      const whole = this.#pieces.length > 0 ? fromPieces(this.#pieces.splice(0), message) : message
      this.#unread.push(whole)
      this.unreadBytes += whole.length + MESSAGE_OVERHEAD
      this.#emitPending()
    }
  }

  #onPiece(piece: Buffer): void {
    const limit = this.largestFrame(this.#unread.length === 0)
    if (this.#pieces.push(piece) * PIECE_SIZE > limit) {
      this.onClosed(tooLarge(`a frame of more than ${limit} bytes`))
      return
    }
    this.emit("piece")
    this.#replenish()
  }

  /** While reading goes on, pieces count as read, or a frame longer than the window would stall. */
  #replenish(): void {
    const pieces = this.#paused ? this.#pieces.length * PIECE_SIZE : 0
    this.credit?.replenish(this.unreadBytes + pieces)
  }

  #emitPending(): void {
    if (this.#isFlowing) return
    this.#isFlowing = true
    if (this.#state === "settled" && !this.#paused && !this.destroyed) {
      this.#state = "open"
      this.emit("open")
    }
    for (let chunk; !this.#paused && (chunk = this.read());) this.emit("data", chunk)
    this.#isFlowing = false
    this.#replenish()
    const ending = this.#ending
    if (!ending || this.destroyed || this.#unread.length > 0 || this.listenerCount("data") === 0)
      return
    if (ending.error) this.emit("error", ending.error)
    else this.emit("end")
  }
}
