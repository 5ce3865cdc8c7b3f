import {cryptoLoading} from "../crypto/load.js"
import type {Pipe} from "../pipes/pipe.js"
import type {Core} from "../sockets/core.js"
import type {Channel, Dial, Transport} from "../transports/transport.js"
import {explain} from "../util/errors.js"
import {Denial, ProtocolError} from "../zmtp/errors.js"
import {Endpoint} from "./endpoint.js"
import type {Session} from "./session.js"

/** libzmq does not linger for an inproc name that nobody binds. Another thread needs a moment. */
const UNBOUND_INPROC_LINGER = 1000

/** After this many refused handshakes in a row, the peer is no longer worth lingering for. */
const MAX_REFUSALS = 5

/** A peer chooses some of the words in a warning, and could make each one new. */
const MAX_WARNINGS = 16

/** A `connect`: keeps one connection up, and retries with back-off. */
export class Dialer extends Endpoint {
  readonly name: string
  /** It has given up, until `connect` is called again. */
  dormant = false

  readonly #dial: Dial
  readonly #routingId: Buffer | undefined
  /** Messages can be queued while there is no connection. */
  readonly #keepsPipe: boolean
  readonly #warned = new Set<string>()
  #pipe: Pipe | undefined
  #cancel: (() => void) | undefined
  #retries = 0
  #refusals = 0
  #unreachable: Error | undefined

  constructor(core: Core, transport: Transport, name: string, address: string, routingId?: Buffer) {
    super(core, transport)
    this.name = name
    this.#routingId = routingId
    this.#keepsPipe = core.pattern.queuesOffline && !this.options.immediate && !this.inProcess
    try {
      this.#dial = transport.route(address, this.options)
      if (this.#keepsPipe || (this.inProcess && core.pattern.queuesOffline)) this.pipeFor()
    } catch (error) {
      this.guard.wipe()
      throw error
    }
  }

  /** What stands between us and the peer, as far as we know. */
  get obstacle(): Error | undefined {
    return this.failure ?? this.#unreachable
  }

  override get hasUnsent(): boolean {
    return super.hasUnsent && !this.#isHopeless
  }

  start(): void {
    // Started early, to overlap with connecting. A failure reaches each link that waits for it.
    if (this.guard.mechanism.name === "CURVE") cryptoLoading()?.catch(() => undefined)
    this.#attempt()
  }

  /** Discards what has been received and not yet read. */
  discardUnread(): void {
    this.#pipe?.inbox.discard()
  }

  pipeFor(): Pipe {
    return (this.#pipe ??= this.createPipe(this.#routingId))
  }

  override lingerLimit(linger: number): number {
    if (!this.inProcess || this.sessions.size > 0) return linger
    return linger < 0 ? UNBOUND_INPROC_LINGER : Math.min(linger, UNBOUND_INPROC_LINGER)
  }

  override onOpened(session: Session): void {
    super.onOpened(session)
    this.#retries = this.#refusals = 0
  }

  override onClosed(session: Session, reason: Error | undefined): void {
    super.onClosed(session, reason)
    if (session.sender === undefined && reason !== undefined) this.#warn(reason)
    if (reason instanceof Denial || reason instanceof ProtocolError) this.#refusals++
    if (this.#pipe && !this.#keepsPipe && session.pipe) this.dropPipe(this.#pipe)
    if (reason instanceof Denial && reason.byPeer && reason.status === 400) this.#giveUp()
    else this.#retry()
  }

  override hangUp(pipe: Pipe, linger: number): void {
    this.dormant = true
    super.hangUp(pipe, linger)
    if (pipe.link === undefined) this.#giveUp()
  }

  override redial(): boolean {
    if (this.options.reconnectInterval <= 0 || this.closing || this.dormant) return false
    for (const session of this.sessions) session.link.destroy()
    this.#attempt()
    return true
  }

  protected stop(): void {
    if (this.#pipe?.link === undefined && !this.hasUnsent) this.#giveUp()
  }

  protected override dropPipe(pipe: Pipe): void {
    this.#pipe = undefined
    super.dropPipe(pipe)
  }

  /** The peer is there and we cannot talk to it, so lingering would only hang the program. */
  get #isHopeless(): boolean {
    return this.#refusals >= MAX_REFUSALS
  }

  #attempt(): void {
    this.#cancel?.()
    if (this.name.startsWith("tcp")) this.emit({type: "connect:delay", address: this.name})
    const attempt = {over: false}
    const cancel = this.#dial(result => {
      attempt.over = true
      this.#cancel = undefined
      if ("message" in result) this.#onUnreachable(result)
      else this.#onChannel(result)
    })
    if (!attempt.over) this.#cancel = cancel
  }

  #onChannel(channel: Channel): void {
    this.#unreachable = undefined
    this.emit({type: "connect", address: this.name})
    this.open(channel).link.start()
  }

  #onUnreachable(error: Error): void {
    this.#unreachable = error
    this.emit({type: "close", address: this.name})
    this.#retry()
    this.core.settle()
  }

  #retry(): void {
    if (this.dormant || this.options.reconnectInterval <= 0 || (this.closing && !this.hasUnsent)) {
      this.#giveUp()
      return
    }
    const interval = this.#nextInterval()
    const timer = setTimeout(this.#attempt.bind(this), interval).unref()
    this.#cancel = () => {
      clearTimeout(timer)
    }
    this.emit({type: "connect:retry", address: this.name, interval})
  }

  /** As in libzmq: doubling up to a maximum if there is one, and otherwise with jitter. */
  #nextInterval(): number {
    const {reconnectInterval: base, reconnectMaxInterval: max} = this.options
    if (max > base) return Math.min(max, base * 2 ** this.#retries++)
    return Math.min(base + Math.floor(Math.random() * base), 2 ** 31 - 1)
  }

  #giveUp(): void {
    this.dormant = true
    this.#cancel?.()
    this.#cancel = undefined
    if (this.#pipe) this.dropPipe(this.#pipe)
    for (const session of this.sessions) session.link.destroy()
    this.finishIfDone()
  }

  #warn(reason: Error): void {
    const {message} = explain(reason)
    if (this.inProcess || this.core.isObserved) return
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return
    this.#warned.add(message)
    process.emitWarning(`The handshake with ${this.name} failed: ${message}`, {
      type: "ZeroMQWarning",
      code: "PUREZMQ_HANDSHAKE_FAILED",
    })
  }
}
