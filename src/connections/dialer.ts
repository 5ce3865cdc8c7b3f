import type {Options} from "../core/options/table.js"
import type {HandshakeResult} from "../core/pipes/link.js"
import type {LinkedPipe} from "../core/pipes/linked-pipe.js"
import {principalOf} from "../core/pipes/peer.js"
import type {PeerConnection} from "../core/pipes/pipe.js"
import {after, LONGEST_DELAY, now} from "../platform/node/clock.js"
import {debug} from "../platform/debug.js"
import {isOverTcp} from "../transports/endpoint-syntax.js"
import type {Channel, Dial, RetryAfterError, Transport} from "../transports/transport.js"
import {asErrnoError, specificError, isError} from "../util/errors.js"
import {redacted} from "../util/redact.js"
import {Denial, ProtocolError} from "../zmtp/errors.js"
import {Endpoint} from "./endpoint.js"
import {withDetails} from "./events.js"
import {type ConnectionOwner, overloaded} from "./owner.js"
import type {Session} from "./session.js"

/** After this many protocol errors in a row, the peer is no longer worth lingering for. */
const MAX_REFUSALS = 5

/** Caps distinct warnings: a peer controls part of their text, and could make each one unique. */
const MAX_WARNINGS = 16

/** Caps the connections that are kept for replies. A peer could ask each new one to drain. */
const MAX_RETIRED = 16

export interface DialerSetup {
  readonly routingId?: Buffer | undefined
  /** Set if it is one of the addresses of a name. */
  readonly group?: DialerGroup
}

export interface DialerGroup {
  /** The socket's options as they were at the `connect`. */
  readonly options: Options
  /** The address that it was given, with the name. */
  readonly address: string
  onConnectionLost(): void
  /** A dialer whose address has gone has nothing left to do. */
  onLeft(dialer: Dialer): void
}

/** A `connect`: keeps one connection up, and retries with back-off. */
export class Dialer extends Endpoint {
  readonly dials = true
  readonly name: string

  readonly #dial: Dial
  readonly #transport: Transport
  readonly #address: string
  readonly #routingId: Buffer | undefined
  /** Messages can be queued while there is no connection. */
  readonly #keepsPipe: boolean
  readonly #warned = new Set<string>()
  readonly #group: DialerGroup | undefined
  /** Pipes that are kept only for replies, oldest first. Each ends with its connection. */
  readonly #retired = new Set<LinkedPipe>()
  #pipe: LinkedPipe | undefined
  /** The identity (routing id, key or user) of the last peer on the pipe. */
  #peerIdentity: string | undefined
  /** The connection attempt in progress, or the retry timer. */
  #pendingAttempt: {cancel(): void} | undefined
  #retries = 0
  #refusals = 0
  /** The server has asked for no attempt before this time. */
  #notBefore = -Infinity
  #dialError: Error | undefined
  #didHandshakeFail = false
  /** A Router addresses this peer by a name, which two connections could not share. */
  #isPeerNamed = false
  /** When it last dialled because a peer was draining. */
  #lastRedialAt = -Infinity
  /** It only delivers once the socket drains or has hung up, and leaves once its address has gone. */
  #purpose: "stay connected" | "deliver" | "leave" = "stay connected"

  constructor(
    owner: ConnectionOwner,
    transport: Transport,
    name: string,
    address: string,
    {routingId, group}: DialerSetup,
  ) {
    super(owner, transport, group?.options)
    const {queuesOffline} = owner.traits
    this.name = name
    this.#routingId = routingId
    this.#group = group
    this.#transport = transport
    this.#address = address
    this.#keepsPipe = queuesOffline && !this.options.immediate && !this.inProcess
    try {
      this.#dial = transport.createDialer(address, this.settingsFor(), group?.address)
    } catch (error) {
      this.security.wipe()
      throw error
    }
    if (this.#keepsPipe || (this.inProcess && queuesOffline))
      this.#pipe = this.createPipe({
        connectRoutingId: routingId,
        standby: group && "whenever disconnected",
      })
  }

  /** It has given up, until `connect` is called again. */
  get hasGivenUp(): boolean {
    return this.lifecycle.activity === "stopped"
  }

  /** The last handshake failure or, without one, the last failure to connect. */
  override get lastConnectError(): Error | undefined {
    return this.failure ?? this.#dialError
  }

  override get awaitsOwnThread(): boolean {
    if (this.sessions.size > 0 || !this.hasUnsent) return false
    return this.#transport.awaitsOwnThread?.(this.#address) ?? false
  }

  override get hasUnsent(): boolean {
    return super.hasUnsent && !this.#isAlwaysRefused
  }

  start(): void {
    // Started early, to overlap with connecting. A failure reaches each link that waits for it.
    this.security.mechanism.loading?.()?.catch(() => undefined)
    this.#attempt()
  }

  override prepareTls(tls: object): () => void {
    this.#transport.checkClientRenewal?.(this.name, this.tls, tls)
    return () => (this.tls = tls)
  }

  /** Discards what has been received and not yet read. */
  discardUnread(): void {
    for (const pipe of this.pipes) this.owner.registry.discardUnread(pipe)
  }

  /** Its name no longer has this address. The socket retires the pipe, and later hangs up. */
  leaveAddress(): void {
    this.#purpose = "leave"
    if (this.#pipe === undefined) {
      this.#giveUp()
      return
    }
    this.owner.registry.onAddressGone(this.#pipe)
  }

  override reserveSeat(session: Session, routingId: Buffer | undefined): void {
    this.owner.seats.reserve(session, this.#routingId ?? routingId, this.#pipe)
  }

  /** Messages addressed to one peer never reach another: a new identity gets a new pipe. */
  pipeFor(handshake: HandshakeResult): LinkedPipe | undefined {
    const {addressed} = this.owner.traits
    const byName = addressed === "by routing id" && this.#routingId === undefined
    const name = byName ? (handshake.routingId?.toString("hex") ?? "") : ""
    const identity = `${name} ${principalOf(handshake) ?? ""}`
    if (this.#pipe && addressed && (this.#peerIdentity ?? identity) !== identity)
      this.dropPipe(this.#pipe)
    this.#peerIdentity = identity
    this.#isPeerNamed = name !== "" || this.#routingId !== undefined
    if (!this.closing)
      this.#pipe ??= this.createPipe({connectRoutingId: this.#routingId, isForHandshake: true})
    return this.#pipe
  }

  outlivesConnection(pipe: LinkedPipe): boolean {
    const isKept = this.#keepsPipe && pipe === this.#pipe && (pipe.attached || this.closing)
    // A Stream's bytes make sense on their own connection only.
    return isKept && !this.hasGivenUp && this.owner.traits.name !== "STREAM"
  }

  override onOpened(session: Session, connection: PeerConnection): void {
    super.onOpened(session, connection)
    this.#retries = this.#refusals = 0
  }

  override onFailed(reason: Error): void {
    super.onFailed(reason)
    const {message} = specificError(reason)
    if (this.inProcess || this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return
    this.#warned.add(message)
    this.owner.warnOfHandshake(`The handshake with ${redacted(this.name)} failed: ${message}`)
  }

  override onClosed(session: Session, reason: RetryAfterError | undefined): void {
    super.onClosed(session, reason)
    if (session.connection) this.#group?.onConnectionLost()
    if (session.pipe && this.#retired.delete(session.pipe)) {
      this.dropPipe(session.pipe)
      if (this.closing || this.hasGivenUp) this.stop()
      return
    }
    this.#didHandshakeFail = session.connection === undefined
    this.#refusals = reason instanceof ProtocolError ? this.#refusals + 1 : 0
    if (reason?.retryAfter) this.#notBefore = now() + reason.retryAfter
    const isDisplaced = this.#pipe?.attached === false && !this.closing
    if (this.#pipe && session.pipe && (!this.#keepsPipe || isDisplaced)) this.dropPipe(this.#pipe)
    if (reason instanceof Denial && reason.byPeer && reason.status === 400) this.#giveUp()
    else this.#retry()
  }

  override hangUp(pipe: LinkedPipe, linger: number): void {
    // A Stream can be given its bytes and its closing frame before it has connected.
    if (pipe.link === undefined && pipe.queued > 0 && this.#purpose !== "leave") {
      this.#purpose = "deliver"
      super.hangUp(pipe, linger)
      return
    }
    const isCurrent = !this.#retired.has(pipe)
    if (isCurrent) this.lifecycle.take("stop")
    super.hangUp(pipe, linger)
    if (isCurrent && !this.#hasSession(pipe)) this.#giveUp()
  }

  override reconnect(pipe: LinkedPipe): void {
    if (this.#retired.has(pipe)) {
      pipe.link?.destroy()
    } else if (this.options.reconnectInterval > 0 && !this.closing && !this.hasGivenUp) {
      this.#closeCurrentSession()
      if (now() >= this.#notBefore) this.#attempt()
    }
  }

  /** Dials again at once, since another server may be behind the same address. */
  override retire(pipe: LinkedPipe): void {
    if (pipe !== this.#pipe || !pipe.attached || this.#isPeerNamed) return
    this.#pipe = this.#peerIdentity = undefined
    if (this.#hasSession(pipe)) this.#retired.add(pipe)
    else this.dropPipe(pipe)
    if (this.#retired.size > MAX_RETIRED) this.#retired.values().next().value?.link?.destroy()
    if (this.#purpose !== "stay connected" || this.options.reconnectInterval <= 0) {
      this.#giveUp()
      return
    }
    if (this.#keepsPipe)
      this.#pipe = this.createPipe({
        standby: this.#group ? "whenever disconnected" : "until connected",
      })
    // A peer that drains every connection as it opens must not make us spin.
    const wait = this.#lastRedialAt + this.options.reconnectInterval - now()
    this.#lastRedialAt = now() + Math.max(0, wait)
    if (!this.lifecycle.take("wait")) return
    if (wait > 0) this.#pendingAttempt = after(wait, this.#attemptAgain.bind(this))
    else this.#attemptAgain()
  }

  protected override cutOff(pipe: LinkedPipe): void {
    if (pipe === this.#pipe) this.#giveUp()
    else super.cutOff(pipe)
  }

  protected override reachesAnotherThread(): boolean {
    return (
      super.reachesAnotherThread() || (this.#transport.isBoundElsewhere?.(this.#address) ?? false)
    )
  }

  protected stop(): void {
    if (!this.#hasSession(this.#pipe) && (!this.hasUnsent || this.hasGivenUp)) this.#giveUp()
  }

  protected windDown(): void {
    if (this.#purpose !== "leave") this.#purpose = "deliver"
    if (this.lifecycle.activity !== "connected" && !this.#wantsConnection) this.#giveUp()
  }

  protected override dropPipe(pipe: LinkedPipe): void {
    if (pipe === this.#pipe) this.#pipe = this.#peerIdentity = undefined
    super.dropPipe(pipe)
  }

  /** The peer is there and we cannot talk to it, so lingering would only hang the program. */
  get #isAlwaysRefused(): boolean {
    return this.#refusals >= MAX_REFUSALS
  }

  get #wantsConnection(): boolean {
    if (this.closing) return this.hasUnsent
    return this.#purpose !== "deliver" || (this.hasUnsent && this.owner.options.linger !== 0)
  }

  /** Even if the pipe has let go of its link, as it does before an exit while the peer still reads. */
  #hasSession(pipe: LinkedPipe | undefined): boolean {
    return pipe !== undefined && [...this.sessions].some(session => session.pipe === pipe)
  }

  #closeCurrentSession(): void {
    for (const session of this.sessions)
      if (!(session.pipe && this.#retired.has(session.pipe))) session.close()
  }

  #attempt(): void {
    if (!this.lifecycle.take("dial")) return
    this.#pendingAttempt?.cancel()
    if (isOverTcp(this.name)) this.emit({type: "connect:delay", address: this.name})
    else debug?.(this.owner.counters, `dialling ${this.name}`)
    const attempt = {over: false}
    const didHandshakeFail = this.#didHandshakeFail
    this.#didHandshakeFail = false
    const cancel = this.#dial(result => {
      attempt.over = true
      this.#pendingAttempt = undefined
      if (isError(result)) this.#onUnreachable(result)
      else this.#onChannel(result)
    }, didHandshakeFail)
    if (!attempt.over) this.#pendingAttempt = {cancel}
  }

  /**
   * Postpones reconnecting while too much is unread, since each connection could add more: its
   * messages or, on a Stream, its connect and disconnect notifications.
   */
  #attemptAgain(): void {
    const isFullStream = this.owner.traits.name === "STREAM" && this.#pipe?.quota.full
    if (this.closing || this.inProcess || !(this.owner.isOverloaded || isFullStream)) {
      this.#attempt()
    } else if (this.lifecycle.take("dial")) {
      this.#onUnreachable(overloaded())
    }
  }

  #onChannel(channel: Channel): void {
    this.lifecycle.take("connect")
    this.#dialError = undefined
    this.emit({type: "connect", address: this.name})
    this.open(channel).link.start()
  }

  #onUnreachable(error: Error): void {
    this.#dialError = error
    const reason = asErrnoError(error)
    this.emit(withDetails({type: "close", address: this.name}, {error: reason}))
    this.#retry(reason)
    this.wakeWaiters()
  }

  /** `error` is why the last attempt could not connect. */
  #retry(error?: Error): void {
    const isWanted = this.options.reconnectInterval > 0 && this.#wantsConnection
    if (!isWanted || !this.lifecycle.take("wait")) {
      this.#giveUp()
      return
    }
    // Added to the server's wait, so that the clients which it turned away do not return together.
    const interval = Math.min(
      this.retryInterval(this.#retries++) + Math.max(0, Math.ceil(this.#notBefore - now())),
      LONGEST_DELAY,
    )
    this.#pendingAttempt = after(interval, this.#attemptAgain.bind(this))
    this.emit(withDetails({type: "connect:retry", address: this.name, interval}, {error}))
  }

  #giveUp(): void {
    if (this.lifecycle.take("stop"))
      debug?.(this.owner.counters, `stopped dialling ${redacted(this.name)}`)
    this.#pendingAttempt?.cancel()
    this.#pendingAttempt = undefined
    if (this.#pipe) this.dropPipe(this.#pipe)
    this.#closeCurrentSession()
    this.finishIfDone()
    if (this.#purpose === "leave" && this.pipes.size === 0) this.#group?.onLeft(this)
  }
}
