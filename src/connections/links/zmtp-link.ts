import type {Admission} from "../../mechanisms/auth/authenticators.js"
import type {LinkHandler} from "../../core/pipes/link.js"
import {after, type Timer} from "../../platform/node/clock.js"
import {deadline} from "../../platform/deadline.js"
import {IS_NODE, markUntransferable} from "../../platform/node/host.js"
import {recentStall} from "../../platform/node/stalls.js"
import {warnOnce} from "../../platform/warnings.js"
import {handshakeFailure, isFromOpenSsl} from "../../transports/tls/failures.js"
import type {StreamChannel} from "../../transports/transport.js"
import {copyOf, EMPTY, free} from "../../util/bytes.js"
import {asError, errnoError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Codec} from "../../zmtp/codec.js"
import type {Output} from "../../zmtp/output.js"
import type {Connection, ConnectionHandler, ConnectionSettings} from "../../zmtp/connection.js"
import {Denial, namingClient, ProtocolError} from "../../zmtp/errors.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import type {HeartbeatAction, HeartbeatSettings} from "../../zmtp/heartbeat.js"
import type {Credentials} from "../../zmtp/mechanism.js"
import type {PeerInfo} from "../../zmtp/negotiation.js"
import {revoked} from "../owner.js"
import {BlockedLoopWarning} from "./blocked-loop-warning.js"
import {HeartbeatTimer} from "./heartbeat-timer.js"
import {StreamLink} from "./stream-link.js"

export interface ZmtpSettings extends ConnectionSettings {
  /** 0 is no limit. */
  readonly handshakeInterval: number
  readonly heartbeat: HeartbeatSettings & {readonly timeToLive: number}
}

/** Rejects to turn the peer away. `signal` aborts if the connection closes first. */
export type Authenticate = (credentials: Credentials, signal: AbortSignal) => Promise<Admission>

/** An authenticator that itself calls `revoke` would otherwise be asked without end. */
const MAX_REAUTHENTICATIONS = 3

/** How long a peer that we may not ping has to ping us first, before the program is warned. */
const FIRST_PING_WAIT = 1000

/** Gives a ZMTP {@link Connection} its stream, its timers and its authenticator. */
export class ZmtpLink<C extends Codec = Codec> extends StreamLink implements ConnectionHandler {
  readonly trace: ((step: string) => void) | undefined
  protected readonly codec: C
  protected readonly connection: Connection
  protected peerPings = false
  readonly #settings: ZmtpSettings
  readonly #authenticate: Authenticate
  readonly #address: string
  #ready = false
  #peerType = ""
  /** The chunk that is being read, once a view of it has been delivered. */
  #pinned: Buffer | undefined
  #handshakeTimer: Timer | undefined
  #authentication: AbortController | undefined
  /** Set from the call of the authenticator until the handshake ends. */
  #credentials: Credentials | undefined
  #reauthentications = 0
  #admission: Admission | undefined
  #heartbeatTimer: HeartbeatTimer | undefined
  /** While writes are blocked, only one PONG is kept, however many PINGs arrive. */
  #pendingPong: Buffer | undefined
  #blockedLoopWarning: BlockedLoopWarning | undefined
  #warningTimer: Timer | undefined
  #silenceTimer: Timer | undefined

  constructor(
    Codec: new (settings: ConnectionSettings, output: Output, handler: ConnectionHandler) => C,
    channel: StreamChannel,
    settings: ZmtpSettings,
    authenticate: Authenticate,
    handler: LinkHandler,
  ) {
    super(channel, handler)
    this.trace = handler.trace
    this.#settings = settings
    this.#authenticate = authenticate
    this.#address = channel.address
    this.codec = new Codec(settings, this.writer.output, this)
    this.connection = this.codec.connection
  }

  get isNegotiating(): boolean {
    return this.connection.isNegotiating
  }

  get peerKey(): Buffer | undefined {
    return this.connection.peerKey
  }

  start(): void {
    const {handshakeInterval, mechanism} = this.#settings
    if (handshakeInterval > 0) {
      this.#handshakeTimer = deadline(handshakeInterval, this.#onHandshakeTimeout.bind(this))
    }
    this.writer.flush()
    const loading = mechanism.loading?.()
    if (loading === undefined) this.startReading()
    else loading.then(this.startReading.bind(this), this.#fail.bind(this))
  }

  sendSubscription(command: SubscriptionCommand, topic: Uint8Array): void {
    if (!this.isLive) return
    this.guard(() => {
      this.connection.sendSubscription(command, topic)
      this.writer.commit()
    })
  }

  /** Written at once, because the connection may be closed right after it. */
  sendCommand(command: ExtensionCommand): void {
    if (!this.isLive) return
    this.trace?.(`sent ${command.name}`)
    this.hasSent ||= command.name === "TAKEN"
    this.guard(() => {
      this.connection.sendCommand(command)
      this.writer.commit()
      this.writer.flush()
    })
  }

  override setPaused(paused: boolean): void {
    super.setPaused(paused)
    this.#heartbeatTimer?.setReadingPaused(paused)
  }

  reauthenticate(): void {
    if (this.#ready || !this.isLive || this.#credentials === undefined) return
    if (this.#authentication !== undefined && ++this.#reauthentications <= MAX_REAUTHENTICATIONS) {
      this.onCredentials(this.#credentials)
    } else {
      // With no ERROR, so that even libzmq connects again.
      this.destroy(revoked())
    }
  }

  onCredentials(credentials: Credentials): void {
    this.#credentials = credentials
    this.#authentication?.abort()
    const {signal} = (this.#authentication = new AbortController())
    // The authenticator is the user's code, which must not run in the middle of a chunk.
    Promise.resolve()
      .then(() => (signal.aborted ? {} : this.#authenticate(credentials, signal)))
      .then(this.#admit.bind(this, signal), this.#deny.bind(this, signal))
  }

  reserveSeat(routingId: Buffer | undefined): void {
    this.handler.reserveSeat(routingId)
  }

  onReady(peer: PeerInfo): void {
    this.#handshakeTimer?.cancel()
    this.#handshakeTimer = this.#credentials = undefined
    this.#peerType = peer.socketType
    this.handler.onOpen({...peer, admission: this.#admission})
    this.#ready = true
    if (!this.isLive) return
    const {timeToLive, interval} = this.#settings.heartbeat
    this.#blockedLoopWarning = new BlockedLoopWarning(timeToLive)
    if (interval <= 0) return
    if (this.canPing) this.#startHeartbeats()
    else this.#warningTimer = after(Math.min(interval, FIRST_PING_WAIT), warnOfNoHeartbeats)
  }

  hasRoomFor(bytes: number): boolean {
    return this.handler.hasRoomFor(bytes, !this.hasFailed)
  }

  /** Pins the chunk: transferring one frame to another thread would detach all that share it. */
  onShared(chunk: Buffer): void {
    if (chunk !== this.#pinned) markUntransferable((this.#pinned = chunk).buffer)
  }

  onMessage(frames: Buffer[]): void {
    this.handler.onMessage(frames)
  }

  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void {
    this.handler.onSubscriptionCommand(command, topic)
  }

  onCommand(command: ExtensionCommand): void {
    this.handler.onCommand(command)
  }

  onPing(timeToLive: number, context: Buffer): void {
    this.peerPings = true
    this.#blockedLoopWarning?.onPing()
    this.#warningTimer?.cancel()
    const heartbeatTimer = this.#heartbeatTimer ?? this.#startHeartbeats()
    heartbeatTimer.onPing(timeToLive)
    if (this.writer.blocked) this.#pendingPong = copyOf(context)
    else this.pong(context)
  }

  protected get isOpen(): boolean {
    return this.#ready && this.isLive
  }

  /** READY costs no key agreement, and messages may come right behind it. */
  protected override get awaitsCostlyStep(): boolean {
    const isCurve = this.#settings.mechanism.name === "CURVE"
    return isCurve && !this.#ready && this.connection.awaited() !== "READY"
  }

  /**
   * Throttled only where the peer's next handshake would queue behind the close. Otherwise the
   * reconnecting peer would find its routing id still taken.
   */
  protected override get throttlesClose(): boolean {
    const {name, asServer} = this.#settings.mechanism
    return name === "CURVE" && asServer && !this.handler.keepsQueue
  }

  protected get mayBeLibzmq(): boolean {
    return this.connection.looksLikeLibzmq
  }

  /**
   * Up to 4.3.2, libzmq announces ZMTP 3.0 and yet answers PING. Any other 3.0 peer may choke on one, and
   * so does the REQ of NetMQ and of libzmq 4.2.3, which greet in the same way.
   */
  protected get canPing(): boolean {
    const {speaks31, looksLikeLibzmq} = this.connection
    if (speaks31 || this.peerPings) return true
    return (
      this.#peerType !== "REQ" && (looksLikeLibzmq || this.#settings.mechanism.name === "CURVE")
    )
  }

  /**
   * A purezmq peer has to learn of our heartbeats before it stops reading, to send PONGs meanwhile. Any
   * other gets no PING before the first interval, as from libzmq.
   */
  protected get pingsAtOnce(): boolean {
    return this.connection.speaks31 && !this.connection.looksLikeLibzmq
  }

  protected get hasRoomForPing(): boolean {
    return !this.writer.isBackedUp
  }

  protected override onActivity(): void {
    this.#heartbeatTimer?.onActivity()
    if (this.#silenceTimer) this.onEnded()
  }

  /** No PING can follow our FIN, but a peer may stay silent no longer than heartbeats would let it. */
  protected override onEnded(): void {
    const {interval, timeout} = this.#settings.heartbeat
    this.#silenceTimer?.cancel()
    if (interval > 0 && timeout > 0)
      this.#silenceTimer = deadline(interval + timeout, this.destroy.bind(this))
  }

  protected ping(): void {
    this.connection.ping(this.#settings.heartbeat.timeToLive)
  }

  protected pong(context: Buffer): void {
    this.connection.pong(context)
    this.writer.commit()
  }

  protected encode(frames: Frames): void {
    this.connection.send(frames)
  }

  protected decode(chunk: Buffer): number {
    this.onActivity()
    const used = this.codec.receive(chunk)
    this.#pinned = undefined
    // Other runtimes may read into the same memory again.
    if (IS_NODE && used === chunk.length && !this.codec.keptChunk) free(chunk)
    if (this.writer.output.length > 0) this.writer.flush()
    return used
  }

  protected override explainLoss(error: Error | undefined): Error | undefined {
    this.#blockedLoopWarning?.onDisconnect()
    if (this.#ready) return error
    // Under TLS 1.3, a server refuses our certificate only after our side of that handshake.
    if (error && isFromOpenSsl(error)) return handshakeFailure("peer", error)
    const meaning = this.codec.explainHangUp()
    return meaning instanceof ProtocolError ? meaning : errnoError("EPIPE", meaning)
  }

  protected override isPeerGone(): boolean {
    if (!this.#ready || !(this.handler.keepsQueue || recentStall())) return false
    const hasHungUp = this.hasHungUp()
    if (hasHungUp === false) this.#blockedLoopWarning?.onPeerAlive()
    return hasHungUp === true
  }

  protected override onWritten(): void {
    // Our PINGs queue behind our data, so a slow reader's answer is late. Its reading is proof enough.
    if (this.writer.waitedForPeer) this.onActivity()
    if (this.#pendingPong === undefined) return
    this.pong(this.#pendingPong)
    this.#pendingPong = undefined
  }

  protected override release(): void {
    this.#handshakeTimer?.cancel()
    this.#warningTimer?.cancel()
    this.#silenceTimer?.cancel()
    this.#authentication?.abort()
    this.#heartbeatTimer?.stop()
    this.#blockedLoopWarning?.stop()
    this.connection.close()
  }

  #admit(signal: AbortSignal, admission: Admission): void {
    if (signal.aborted || !this.isLive) return
    this.#authentication = undefined
    this.#admission = admission
    this.guard(() => {
      this.connection.admit()
      this.writer.flush()
    })
    this.handler.onBatchEnd()
  }

  #deny(signal: AbortSignal, thrown: unknown): void {
    if (signal.aborted || !this.isLive) return
    const reason =
      thrown instanceof Denial || thrown instanceof ProtocolError
        ? thrown
        : new Denial(500, asError(thrown).message, {cause: thrown})
    const status = reason instanceof Denial ? reason.status : 500
    // libzmq treats any ERROR as final, but reconnects after a plain close. Like its server, we
    // send no ERROR for status 300. Nor do we for a fault on our side, which must not stop it from
    // reconnecting.
    const isFinal = status === 400 || (reason instanceof Denial && reason.byHandler)
    if (status !== 300 && (isFinal || !this.mayBeLibzmq)) this.connection.deny(status)
    this.destroy(reason instanceof Denial ? namingClient(reason, this.#address) : reason)
  }

  #fail(thrown: unknown): void {
    this.destroy(asError(thrown))
  }

  #onHandshakeTimeout(): void {
    const within = `within handshakeInterval (${this.#settings.handshakeInterval} ms)`
    if (this.#authentication !== undefined) {
      this.#deny(
        this.#authentication.signal,
        new Denial(300, `the authenticator timed out: it gave no answer ${within}`),
      )
    } else {
      const problem = `the handshake timed out: ${within} the peer sent no ${this.connection.awaited()}`
      this.destroy(errnoError("ETIMEDOUT", problem))
    }
  }

  #startHeartbeats(): HeartbeatTimer {
    const {heartbeat} = this.#settings
    const settings = this.canPing
      ? {...heartbeat, pingsAtOnce: this.pingsAtOnce}
      : {interval: 0, timeout: 0}
    const heartbeatTimer = (this.#heartbeatTimer = new HeartbeatTimer(
      settings,
      this.#perform.bind(this),
    ))
    if (this.gate.isPaused) heartbeatTimer.setReadingPaused(true)
    heartbeatTimer.start()
    return heartbeatTimer
  }

  #perform(action: HeartbeatAction): void {
    if (action === "timeout") {
      this.destroy(errnoError("ETIMEDOUT", "the heartbeat timed out: the peer has gone silent"))
    } else if (action === "ping" ? this.hasRoomForPing : !this.writer.isBackedUp) {
      if (action === "ping") this.ping()
      else this.pong(EMPTY)
      this.writer.flush()
    }
  }
}

function warnOfNoHeartbeats(): void {
  warnOnce(
    "PUREZMQ_NO_HEARTBEATS",
    "heartbeatInterval has no effect on a peer that may not know PING, such as one that speaks only ZMTP 3.0. " +
      "Only TCP keep-alive notices when such a peer vanishes.",
  )
}
