import type {LinkHandler} from "../../core/pipes/link.js"
import {now} from "../../platform/node/clock.js"
import type {StreamChannel} from "../../transports/transport.js"
import type {ZwsStream} from "../../transports/websocket/zws-stream.js"
import {EMPTY} from "../../util/bytes.js"
import {specificError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {UNSOLICITED_PONG_INTERVAL} from "../../zmtp/heartbeat.js"
import type {PeerInfo} from "../../zmtp/negotiation.js"
import {ZwsCodec} from "../../zmtp/zws-codec.js"
import {type Authenticate, ZmtpLink, type ZmtpSettings} from "./zmtp-link.js"

/**
 * ZMTP over a WebSocket. libzmq's heartbeats there are WebSocket pings, outside the security
 * mechanism, and it ignores a ZMTP PING. A browser can send only a ZMTP PING. So each ping is
 * answered with a pong of the same kind.
 */
export class ZwsLink extends ZmtpLink<ZwsCodec> {
  readonly #stream: ZwsStream
  readonly #sendsPings: boolean
  #usesWebSocketPong = false
  #lastPongAt = -Infinity

  constructor(
    stream: ZwsStream,
    channel: StreamChannel,
    settings: ZmtpSettings,
    authenticate: Authenticate,
    handler: LinkHandler,
  ) {
    const zwsSettings = {
      ...settings,
      // A shared frame keeps its whole read buffer alive, and a peer could pad each buffer with
      // pings, which count against no limit.
      sharedFrames: false,
      // With no handshake, a peer does not say what it is.
      get skipsTypeCheck() {
        return stream.hasNoHandshake
      },
      answersReady: stream.peerSpeaksFirst ? settings.answersReady : undefined,
    }
    super(ZwsCodec, channel, zwsSettings, authenticate, handler)
    this.#stream = stream
    this.#sendsPings = settings.heartbeat.interval > 0
    stream.largestFrame = isNext => this.connection.largestFrame(isNext)
    stream.on("open", () => {
      this.guard(() => {
        this.codec.start(stream.hasNoHandshake)
        this.writer.flush()
      })
    })
    stream.on("activity", () => {
      this.onActivity()
      if (this.#isPingedByPage) this.#showProgress()
    })
    stream.on("piece", () => {
      this.onActivity()
      this.#showProgress()
    })
    stream.on("ping", (context: Buffer) => {
      // From a page's browser or gateway, then. It must not wait for a writer that has no credit.
      if (stream.credit) {
        stream.adapter?.pong?.(context)
        return
      }
      this.#usesWebSocketPong = true
      if (this.isOpen) super.onPing(0, context)
      else this.pong(context)
    })
  }

  override onReady(peer: PeerInfo): void {
    this.#stream.isHandshakeComplete = true
    // Ahead of what is queued, so that the server knows to show its progress in reading that.
    if (this.#stream.pieces === "takes" && this.#sendsPings && this.canPing) this.ping()
    super.onReady(peer)
  }

  override onPing(timeToLive: number, context: Buffer): void {
    this.#usesWebSocketPong = false
    super.onPing(timeToLive, context)
  }

  protected override get mayBeLibzmq(): boolean {
    return this.#stream.mayBeLibzmq
  }

  protected override get canPing(): boolean {
    return this.#stream.adapter?.ping !== undefined || !this.#stream.hasNoHandshake
  }

  /** Every WebSocket answers a ping. */
  protected override get pingsAtOnce(): boolean {
    return true
  }

  /** The WebSocket itself allows one ping at a time. */
  protected override get hasRoomForPing(): boolean {
    return this.#stream.adapter?.ping !== undefined || super.hasRoomForPing
  }

  /** With credit, a page's data is taken in long before it is read, and its PINGs wait in line. */
  protected override decode(chunk: Buffer): number {
    if (this.#isPingedByPage) this.#showProgress()
    return super.decode(chunk)
  }

  protected override ping(): void {
    const {adapter} = this.#stream
    // The first must not overtake our READY: libzmq would take it for a part of the handshake.
    this.writer.flush()
    if (adapter?.ping) adapter.ping()
    else super.ping()
  }

  protected override pong(context: Buffer): void {
    this.#lastPongAt = now()
    if (this.#usesWebSocketPong) this.#stream.adapter?.pong?.(context)
    else super.pong(context)
  }

  /** Unlike a byte stream, a WebSocket often knows why it failed. */
  protected override explainLoss(error: Error | undefined): Error | undefined {
    const isExplained =
      error instanceof ProtocolError || (error !== undefined && specificError(error) !== error)
    return isExplained ? error : super.explainLoss(error)
  }

  /** Only a page sends ZMTP's own PING here. */
  get #isPingedByPage(): boolean {
    return this.#stream.pieces === "sends" && this.peerPings && !this.#usesWebSocketPong
  }

  /** The peer's ping may be waiting behind the data that we are reading, so it is answered early. */
  #showProgress(): void {
    if (!this.isOpen || now() - this.#lastPongAt < UNSOLICITED_PONG_INTERVAL) return
    const {credit} = this.#stream
    // A PONG needs credit, and the next grant may be behind that data too.
    if (credit?.isAgreed) {
      this.#lastPongAt = now()
      credit.repeatGrant()
    } else if (!this.writer.blocked) {
      this.pong(EMPTY)
    }
  }
}
