import {NullMechanism} from "../mechanisms/null.js"
import type {Options} from "../options/table.js"
import type {Link, LinkHandler} from "../pipes/link.js"
import {Pipe, type PipeControl} from "../pipes/pipe.js"
import {holdProcess, releaseProcess} from "../runtime/keep-alive.js"
import type {Core} from "../sockets/core.js"
import {ZAP_NAME} from "../transports/inproc.js"
import type {Channel, Transport} from "../transports/transport.js"
import {copyOf, joinSecret} from "../util/bytes.js"
import {sizeLimits} from "../zmtp/limits.js"
import type {Event} from "./events.js"
import {Guard} from "./guard.js"
import {DirectLink} from "./links/direct-link.js"
import {RawLink} from "./links/raw-link.js"
import {ZmtpLink, type ZmtpSettings} from "./links/zmtp-link.js"
import {Session} from "./session.js"

/** Under an endless `linger`, how long a peer has to close its side after our last byte. */
const END_LIMIT = 30_000

/** One `bind` or `connect`: its connections and pipes, and their orderly closing. */
export abstract class Endpoint implements PipeControl {
  /** Why the last handshake failed, until one succeeds. */
  failure: Error | undefined
  closing = false
  /** Resolves when `close` has finished. */
  readonly closed: Promise<void>

  protected readonly core: Core
  /** The socket's options as they were at the bind or connect. */
  protected readonly options: Options
  protected readonly guard: Guard
  protected readonly inProcess: boolean
  protected readonly sessions = new Set<Session>()
  protected readonly pipes = new Set<Pipe>()

  readonly #zmtp: ZmtpSettings
  #lingerTimer: NodeJS.Timeout | undefined
  #resolveClosed: (() => void) | undefined

  constructor(core: Core, transport: Transport) {
    this.core = core
    this.options = {...core.options}
    this.guard = new Guard(core, this.options)
    this.inProcess = transport.inProcess
    this.#zmtp = this.#zmtpSettings()
    this.closed = new Promise(resolve => (this.#resolveClosed = resolve))
  }

  /** The endpoint, as events give it. */
  abstract get name(): string

  /** The pipe for a connection whose peer has just introduced itself. */
  abstract pipeFor(): Pipe

  /** Makes no more connections, except to deliver what is queued. */
  protected abstract stop(): void

  /** Whether there are messages that we still hope to pass on. */
  get hasUnsent(): boolean {
    for (const pipe of this.pipes) if (pipe.hasQueued || pipe.link?.hasUnsent) return true
    return false
  }

  /** How long closing may take, given the socket's `linger`. Negative for no limit. */
  lingerLimit(linger: number): number {
    return linger
  }

  emit(event: Event): void {
    if (!this.inProcess) this.core.emit(event)
  }

  createLink(channel: Channel, handler: LinkHandler): Link {
    if ("meetingPoint" in channel) {
      const {socketType, routingId} = this.#zmtp
      const us = {socketType, routingId, properties: [], conflates: this.options.conflate}
      // A ZAP request may hold a password.
      const copy = channel.address === `inproc://${ZAP_NAME}` ? joinSecret : copyOf
      return new DirectLink(channel.meetingPoint, us, copy, handler)
    }
    if (this.core.kind.name === "STREAM" && !this.inProcess)
      return new RawLink(channel.stream, handler)
    return new ZmtpLink(
      channel.stream,
      this.#zmtp,
      (credentials, signal) => this.guard.authenticate(credentials, channel, signal),
      handler,
    )
  }

  onOpened(_session: Session): void {
    this.failure = undefined
  }

  onClosed(session: Session, reason: Error | undefined): void {
    this.sessions.delete(session)
    if (session.sender === undefined && reason !== undefined) this.failure = reason
  }

  hangUp(pipe: Pipe, linger: number): void {
    this.core.detach(pipe)
    if (linger >= 0) setTimeout(() => pipe.link?.destroy(), linger).unref()
    pipe.finish(END_LIMIT)
  }

  redial(): boolean {
    return false
  }

  /** Detaches the pipes now, and gives what is queued in them `linger` to leave. */
  close(linger: number): void {
    if (this.closing) return
    const limit = this.lingerLimit(linger)
    this.closing = true
    holdProcess()
    if (limit > 0) this.#lingerTimer = setTimeout(this.#abort.bind(this), limit)
    for (const pipe of this.pipes) this.core.detach(pipe)
    this.stop()
    for (const pipe of this.pipes) {
      if (limit !== 0 || pipe.link?.lossless) pipe.finish(limit > 0 ? limit : END_LIMIT)
    }
    if (limit === 0) this.#abort()
    this.finishIfDone()
  }

  protected open(channel: Channel): Session {
    const session = new Session(this.core, this, channel)
    this.sessions.add(session)
    return session
  }

  protected createPipe(routingId?: Buffer): Pipe {
    const pipe = new Pipe(this.core, this)
    pipe.routingId = routingId
    this.core.attach(pipe)
    this.pipes.add(pipe)
    return pipe
  }

  protected dropPipe(pipe: Pipe): void {
    this.pipes.delete(pipe)
    this.core.detach(pipe)
    pipe.discardQueued()
  }

  protected finishIfDone(): void {
    if (!this.closing || this.sessions.size > 0 || this.pipes.size > 0 || !this.#resolveClosed)
      return
    clearTimeout(this.#lingerTimer)
    this.guard.wipe()
    releaseProcess()
    this.#resolveClosed()
    this.#resolveClosed = undefined
  }

  #abort(): void {
    for (const pipe of this.pipes) this.dropPipe(pipe)
    this.stop()
    for (const session of this.sessions) session.link.destroy()
    this.finishIfDone()
  }

  #zmtpSettings(): ZmtpSettings {
    const {options, inProcess} = this
    const {heartbeatInterval: interval, heartbeatTimeout, heartbeatTimeToLive: timeToLive} = options
    const timeout = heartbeatTimeout < 0 ? interval : heartbeatTimeout
    return {
      socketType: this.core.kind.name,
      routingId: options.routingId,
      anyPartner: inProcess,
      mechanism: inProcess ? new NullMechanism(false) : this.guard.mechanism,
      limits: sizeLimits(inProcess ? -1 : options.maxMessageSize, this.core.pattern.messageCeiling),
      handshakeInterval: inProcess ? 0 : options.handshakeInterval,
      heartbeat: {interval: inProcess ? 0 : interval, timeout, timeToLive},
    }
  }
}
