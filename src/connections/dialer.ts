import type {HandshakeResult} from "../pipes/link.js"
import type {LinkedPipe} from "../pipes/linked-pipe.js"
import {principalOf} from "../pipes/peer.js"
import {after} from "../runtime/clock.js"
import type {Channel, Dial, Transport} from "../transports/transport.js"
import {specificError, isError} from "../util/errors.js"
import {Denial, ProtocolError} from "../zmtp/errors.js"
import {Endpoint} from "./endpoint.js"
import {type ConnectionOwner, overloaded} from "./owner.js"
import type {Session} from "./session.js"

/** After this many refused handshakes in a row, the peer is no longer worth lingering for. */
const MAX_REFUSALS = 5

/** Caps distinct warnings: a peer controls part of their text, and could make each one unique. */
const MAX_WARNINGS = 16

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
  #pipe: LinkedPipe | undefined
  /** The identity (routing id, key or user) of the last peer on the pipe. */
  #peerIdentity: string | undefined
  /** The connection attempt in progress, or the retry timer. */
  #pendingAttempt: {cancel(): void} | undefined
  #retries = 0
  #refusals = 0
  #dialError: Error | undefined

  constructor(
    owner: ConnectionOwner,
    transport: Transport,
    name: string,
    address: string,
    routingId?: Buffer,
  ) {
    super(owner, transport)
    const {queuesOffline} = owner.traits
    this.name = name
    this.#routingId = routingId
    this.#transport = transport
    this.#address = address
    this.#keepsPipe = queuesOffline && !this.options.immediate && !this.inProcess
    try {
      this.#dial = transport.route(address, this.settingsFor())
    } catch (error) {
      this.security.wipe()
      throw error
    }
    if (this.#keepsPipe || (this.inProcess && queuesOffline))
      this.#pipe = this.createPipe(routingId)
  }

  /** It has given up, until `connect` is called again. */
  get hasGivenUp(): boolean {
    return this.lifecycle.activity === "stopped"
  }

  /** The last handshake failure or, without one, the last failure to connect. */
  get lastConnectError(): Error | undefined {
    return this.failure ?? this.#dialError
  }

  override get hasUnsent(): boolean {
    return super.hasUnsent && !this.#isAlwaysRefused
  }

  start(): void {
    // Started early, to overlap with connecting. A failure reaches each link that waits for it.
    this.security.mechanism.loading?.()?.catch(() => undefined)
    this.#attempt()
  }

  /** Discards what has been received and not yet read. */
  discardUnread(): void {
    if (this.#pipe) this.owner.registry.discardUnread(this.#pipe)
  }

  /** Messages addressed to one peer never reach another: a new identity gets a new pipe. */
  pipeFor(handshake: HandshakeResult): LinkedPipe | undefined {
    const {addressed} = this.owner.traits
    const byName = addressed === "by routing id" && this.#routingId === undefined
    const name = byName ? (handshake.routingId?.toString("hex") ?? "") : ""
    const identity = `${name} ${principalOf(handshake)}`
    if (this.#pipe && (this.#peerIdentity ?? identity) !== identity) {
      if (addressed) this.dropPipe(this.#pipe)
      else this.#pipe.discardRequeued()
    }
    this.#peerIdentity = identity
    if (!this.closing) this.#pipe ??= this.createPipe(this.#routingId)
    return this.#pipe
  }

  outlivesConnection(pipe: LinkedPipe): boolean {
    const isKept = this.#keepsPipe && pipe === this.#pipe && (pipe.attached || this.closing)
    // A Stream's bytes make sense on their own connection only.
    return isKept && !this.hasGivenUp && this.owner.traits.name !== "STREAM"
  }

  override onOpened(session: Session): void {
    super.onOpened(session)
    this.#retries = this.#refusals = 0
  }

  override onFailed(reason: Error): void {
    super.onFailed(reason)
    const {message} = specificError(reason)
    if (this.inProcess || this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return
    this.#warned.add(message)
    this.owner.warnOfHandshake(`The handshake with ${this.name} failed: ${message}`)
  }

  override onClosed(session: Session, reason: Error | undefined): void {
    super.onClosed(session, reason)
    if (reason instanceof Denial || reason instanceof ProtocolError) this.#refusals++
    const isDisplaced = this.#pipe?.attached === false && !this.closing
    if (this.#pipe && session.pipe && (!this.#keepsPipe || isDisplaced)) this.dropPipe(this.#pipe)
    if (reason instanceof Denial && reason.byPeer && reason.status === 400) this.#giveUp()
    else this.#retry()
  }

  override hangUp(pipe: LinkedPipe, linger: number): void {
    this.lifecycle.take("stop")
    super.hangUp(pipe, linger)
    if (pipe.link === undefined) this.#giveUp()
  }

  override reconnect(): void {
    this.redial()
  }

  override redial(): boolean {
    if (this.options.reconnectInterval <= 0 || this.closing || this.hasGivenUp) return false
    for (const session of this.sessions) session.close()
    this.#attempt()
    return true
  }

  protected override isUnbound(): boolean {
    return this.sessions.size === 0 && (this.#transport.isUnbound?.(this.#address) ?? false)
  }

  protected override reachesAnotherThread(): boolean {
    return (
      super.reachesAnotherThread() || (this.#transport.isBoundElsewhere?.(this.#address) ?? false)
    )
  }

  protected stop(): void {
    if (this.#pipe?.link === undefined && !this.hasUnsent) this.#giveUp()
  }

  protected override dropPipe(pipe: LinkedPipe): void {
    this.#pipe = this.#peerIdentity = undefined
    super.dropPipe(pipe)
  }

  /** The peer is there and we cannot talk to it, so lingering would only hang the program. */
  get #isAlwaysRefused(): boolean {
    return this.#refusals >= MAX_REFUSALS
  }

  #attempt(): void {
    if (!this.lifecycle.take("dial")) return
    this.#pendingAttempt?.cancel()
    if (/^(tcp|wss?):/.test(this.name)) this.emit({type: "connect:delay", address: this.name})
    const attempt = {over: false}
    const cancel = this.#dial(result => {
      attempt.over = true
      this.#pendingAttempt = undefined
      if (isError(result)) this.#onUnreachable(result)
      else this.#onChannel(result)
    })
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
    this.emit({type: "close", address: this.name})
    this.#retry()
    this.wakeWaiters()
  }

  #retry(): void {
    const isWanted = this.options.reconnectInterval > 0 && (!this.closing || this.hasUnsent)
    if (!isWanted || !this.lifecycle.take("wait")) {
      this.#giveUp()
      return
    }
    const interval = this.retryInterval(this.#retries++)
    this.#pendingAttempt = after(interval, this.#attemptAgain.bind(this))
    this.emit({type: "connect:retry", address: this.name, interval})
  }

  #giveUp(): void {
    this.lifecycle.take("stop")
    this.#pendingAttempt?.cancel()
    this.#pendingAttempt = undefined
    if (this.#pipe) this.dropPipe(this.#pipe)
    for (const session of this.sessions) session.close()
    this.finishIfDone()
  }
}
