import {assertCryptoCanLoad} from "../crypto/load.js"
import {copyOfCredentials, wipeSecrets} from "../core/options/secrets.js"
import {mechanismOf, type Protection, refuseSecurity} from "../core/options/security.js"
import type {Options} from "../core/options/table.js"
import type {HandshakeResult} from "../core/pipes/link.js"
import {LinkedPipe, type PipeControl} from "../core/pipes/linked-pipe.js"
import type {PipeSetup, PeerConnection} from "../core/pipes/pipe.js"
import {every, LONGEST_DELAY, now, type Timer} from "../platform/node/clock.js"
import {deadline} from "../platform/deadline.js"
import {debug} from "../platform/debug.js"
import {isOverTls} from "../transports/endpoint-syntax.js"
import type {BindSetup, Channel, Transport, TransportSettings} from "../transports/transport.js"
import {specificError} from "../util/errors.js"
import {describeEvent} from "./event-log.js"
import type {Event} from "./events.js"
import {EndpointSecurity} from "./endpoint-security.js"
import {Lifecycle} from "./lifecycle.js"
import {LinkFactory} from "./links/link-factory.js"
import type {Loss} from "./loss.js"
import {type ConnectionOwner, revoked} from "./owner.js"
import {lacksProtection} from "./protection.js"
import {Session, type SessionHost} from "./session.js"

/** Time to flush the queue of a peer whose routing id was taken over. It is probably dead. */
const DISPLACED_LINGER = 1000
/** After that, how long a write to it may stay stuck, and so keep the process alive. */
const DISPLACED_WRITE_LIMIT = 4000

/**
 * libzmq puts an inproc message in its receiver's queue as it is sent, so `linger` cannot cost it any.
 * Here another thread first has to accept the connection, and has up to this long for that. Under an
 * endless `linger`, it has this long to bind the name: we cannot know whether it is ever going to.
 */
const THREAD_LINGER = 30_000
/** Meanwhile, how often we look whether that thread still has the name. */
const THREAD_CHECK_INTERVAL = 100

/** When a socket drains, how long a handshake that is under way has to finish. */
const HANDSHAKE_GRACE = 1000

/** One `bind` or `connect`: its connections and pipes, and their orderly closing. */
export abstract class Endpoint implements PipeControl, SessionHost {
  abstract readonly dials: boolean
  /** Its connections come through the program's own HTTP server. */
  isOnProgramServer = false
  /** `unbind` and `disconnect` can find it by its name. */
  isRemovable = true
  /** Why the last handshake failed, until one succeeds. */
  failure: Error | undefined
  readonly sessions = new Set<Session>()
  /** Resolves when `close` has finished. */
  readonly closed: Promise<Loss>

  protected readonly lifecycle = new Lifecycle()
  protected readonly owner: ConnectionOwner
  /** The socket's options as they were at the bind or connect. */
  protected readonly options: Options
  /** Unlike those, it follows later assignments. */
  protected tls: object | undefined
  protected security: EndpointSecurity
  protected readonly inProcess: boolean
  protected readonly pipes = new Set<LinkedPipe>()

  #links: LinkFactory | undefined
  readonly #tlsAtStart = new WeakMap<Session, object>()
  readonly #hangingUp = new Map<LinkedPipe, Timer>()
  readonly #displaced = new Map<LinkedPipe, Timer>()
  #lingerTimer: Timer | undefined
  #resolveClosed: ((loss: Loss) => void) | undefined
  readonly #loss = {dropped: 0, unconfirmed: 0}
  #isDraining = false
  /** Ends the wait of {@link whenSent}. */
  #onSent: (() => void) | undefined
  /** Ends the wait of {@link stopConnecting}. */
  #checkHandshakes: (() => void) | undefined

  constructor(
    owner: ConnectionOwner,
    transport: Pick<Transport, "inProcess">,
    options = owner.options,
  ) {
    this.owner = owner
    this.options = {...options}
    this.tls = options.tls
    this.inProcess = transport.inProcess
    if (!this.inProcess) {
      if (owner.traits.name === "STREAM") refuseSecurity(this.options, "A Stream socket")
      if (mechanismOf(this.options) === "curve") assertCryptoCanLoad()
    }
    this.security = new EndpointSecurity(this.options)
    this.closed = new Promise(resolve => (this.#resolveClosed = resolve))
  }

  /** The endpoint, as events give it. */
  abstract get name(): string

  abstract pipeFor(handshake: HandshakeResult): LinkedPipe | undefined

  /** Whether the pipe would carry its messages over to another connection. */
  abstract outlivesConnection(pipe: LinkedPipe): boolean

  /** Makes no more connections, except to deliver what is queued. */
  protected abstract stop(): void

  /** The same for a drain, which leaves the endpoint open. Handshakes that are under way go on. */
  protected abstract windDown(): void

  get closing(): boolean {
    return this.lifecycle.phase !== "open"
  }

  get isLingering(): boolean {
    return this.closing || this.#onSent !== undefined
  }

  get hasPeers(): boolean {
    for (const pipe of this.pipes) if (pipe.attached && pipe.link) return true
    return false
  }

  /** Why there is no peer, if that is known. */
  get lastConnectError(): Error | undefined {
    return undefined
  }

  /** Its messages are for an inproc name that only this thread could still bind. */
  get awaitsOwnThread(): boolean {
    return false
  }

  /** Whether there are messages that we still hope to pass on. */
  get hasUnsent(): boolean {
    for (const pipe of this.pipes) if (pipe.queued > 0 || pipe.link?.hasUnsent) return true
    return false
  }

  /** The socket's keys, or its user name and password, are no longer the ones that this has. */
  get hasOldCredentials(): boolean {
    return !this.security.hasCredentialsOf(this.owner.options)
  }

  /** For a connect: it has no peer, and will dial again if its attempt ends. */
  get isRetrying(): boolean {
    return !this.hasPeers && this.options.reconnectInterval > 0
  }

  /** Gives it the socket's, and starts its handshakes again. Throws if they are invalid. */
  renewCredentials(): void {
    const old = this.security
    this.security = new EndpointSecurity(this.owner.options)
    this.#links = this.failure = undefined
    // Only for which of them are set.
    wipeSecrets(Object.assign(this.options, copyOfCredentials(this.owner.options)))
    for (const session of this.handshakes) session.close()
    old.wipe()
  }

  lacks(protection: Protection): boolean {
    return !this.inProcess && lacksProtection(this, this.options, protection)
  }

  emit(event: Event): void {
    debug?.(this.owner.counters, describeEvent(event))
    if (!this.inProcess) this.owner.report(event)
  }

  reserveSeat(session: Session, routingId: Buffer | undefined): void {
    this.owner.seats.reserve(session, routingId)
  }

  onOpened(session: Session, {pipe, routingId}: PeerConnection): void {
    this.failure = undefined
    this.owner.seats.vacate(session)
    if (pipe.attached) this.owner.seats.takeIfFree(pipe, pipe.setup.connectRoutingId ?? routingId)
  }

  onFailed(reason: Error): void {
    this.failure = reason
  }

  onDropped(count: number): void {
    // A server's drain has not failed because a client left without its reply.
    const isServer = this.owner.traits.addressed !== false && !this.dials
    if (this.#isDraining ? !isServer : this.closing) this.#loss.dropped += count
  }

  onClosed(session: Session, _reason: Error | undefined): void {
    this.sessions.delete(session)
    this.owner.seats.vacate(session)
  }

  wakeWaiters(): void {
    if (this.#onSent !== undefined && !this.hasUnsent) this.#onSent()
    this.#checkHandshakes?.()
    this.owner.wakeWaiters()
  }

  hangUp(pipe: LinkedPipe, linger: number): void {
    this.#detach(pipe)
    if (linger >= 0 && !this.#hangingUp.has(pipe))
      this.#hangingUp.set(pipe, deadline(linger, this.cutOff.bind(this, pipe)))
    pipe.finish()
  }

  /**
   * Detaches a peer whose routing id was taken over. As in libzmq, its connection stays open and
   * unused: a new one would take the id straight back. So it reconnects only when the peer restarts
   * or the id is free.
   */
  displace(pipe: LinkedPipe): void {
    this.#detach(pipe)
    if (pipe.link === undefined) {
      this.dropPipe(pipe)
      return
    }
    pipe.link.setPaused(false)
    const dropIfStuck = (): void => {
      if (pipe.link?.hasUnsent) pipe.link.destroy()
    }
    const dropQueue = (): void => {
      this.#displaced.set(pipe, deadline(DISPLACED_WRITE_LIMIT, dropIfStuck))
      pipe.dropQueued()
      this.wakeWaiters()
    }
    this.#displaced.set(pipe, deadline(DISPLACED_LINGER, dropQueue))
  }

  /** A peer that had connected to us does so again by itself. */
  reconnect(pipe: LinkedPipe): void {
    pipe.link?.destroy()
  }

  retire(_pipe: LinkedPipe): void {
    // A peer that had connected to us makes its own next connection.
  }

  /** Runs the authenticator again for every unfinished handshake. */
  reauthenticate(): void {
    for (const session of this.sessions) {
      if (session.connection === undefined && this.escapesRevoke(session))
        session.link.destroy(revoked())
      else session.link.reauthenticate?.()
    }
  }

  /** Throws if the value is unusable here, or weaker. Returns the function that applies it. */
  prepareTls(_tls: object): (() => void) | undefined {
    return undefined
  }

  setServerKeys(keys: readonly Buffer[]): void {
    this.security.setServerKeys(keys)
  }

  /**
   * Begins a drain, and resolves when no handshake is left. One that is past its greeting may finish,
   * because the peer may have finished already, and sent us work.
   */
  stopConnecting(): Promise<void> {
    this.#isDraining = true
    this.windDown()
    for (const session of this.handshakes) if (!session.link.isNegotiating) session.close()
    const negotiating = this.handshakes
    const isOver = (session: Session): boolean =>
      Boolean(session.connection) || !this.sessions.has(session)
    return new Promise(resolve => {
      const timer = deadline(HANDSHAKE_GRACE, () => {
        for (const session of [...negotiating]) if (!isOver(session)) session.close()
      })
      this.#checkHandshakes = () => {
        while (negotiating.length > 0 && isOver(negotiating[negotiating.length - 1]))
          negotiating.pop()
        if (negotiating.length > 0) return
        this.#checkHandshakes = undefined
        timer.cancel()
        resolve()
      }
      this.#checkHandshakes()
    })
  }

  /** Resolves when nothing is unsent, or after `linger`. */
  whenSent(linger: number): Promise<void> {
    this.#onSent?.()
    if (!this.#lingersWith(linger) || !this.hasUnsent || this.awaitsOwnThread)
      return Promise.resolve()
    const updateBackPressure = (): void => {
      for (const pipe of this.pipes) pipe.link?.ignoreBackPressure?.(this.isLingering)
    }
    return new Promise(resolve => {
      const onSent = (this.#onSent = () => {
        this.#onSent = undefined
        timer?.cancel()
        updateBackPressure()
        resolve()
      })
      const timer = this.#startLingerTimer(linger, onSent)
      updateBackPressure()
    })
  }

  /**
   * An exit would close the connections abruptly, and a slow peer's next write would then make the
   * kernel discard what that peer has yet to read. So they are ended in order first.
   */
  async whenRead(linger: number): Promise<void> {
    const ended = Promise.all(Array.from(this.sessions, session => session.endBeforeExit()))
    if (linger === 0) return
    await new Promise<unknown>(resolve => {
      const timer = linger < 0 ? undefined : deadline(linger, resolve.bind(undefined, undefined))
      void ended.then(resolve).then(() => timer?.cancel())
    })
  }

  /** Detaches the pipes now, and gives what is queued in them `linger` to leave. */
  close(linger: number): void {
    if (!this.lifecycle.take("close")) return
    const lingers = this.#lingersWith(linger)
    this.#onSent?.()
    if (lingers) this.#lingerTimer = this.#startLingerTimer(linger, this.abort.bind(this))
    for (const pipe of this.pipes) this.#detach(pipe)
    this.stop()
    for (const pipe of this.pipes) {
      if (lingers || pipe.link?.lossless) pipe.finish()
    }
    if (!lingers) this.abort()
    for (const pipe of this.#displaced.keys()) this.hangUp(pipe, DISPLACED_LINGER)
    this.finishIfDone()
  }

  /** For an endpoint that is closing: ends the lingering. */
  abort(): void {
    this.#loss.unconfirmed += [...this.sessions].filter(({link}) => link.hasUnsent).length
    for (const pipe of this.pipes) this.dropPipe(pipe)
    this.stop()
    for (const session of this.sessions) session.close()
    this.finishIfDone()
  }

  /** TLS cannot check a peer again, except on a new connection. */
  protected escapesRevoke(handshake: Session): boolean {
    return isOverTls(this.name) && this.#tlsAtStart.get(handshake) !== this.tls
  }

  /** A pipe that was hung up on has run out of time. */
  protected cutOff(pipe: LinkedPipe): void {
    pipe.link?.destroy()
  }

  protected reachesAnotherThread(): boolean {
    return this.inProcess && [...this.sessions].some(({remote}) => "stream" in remote)
  }

  protected settingsFor(setup: BindSetup = {}): TransportSettings {
    const mechanism = this.security.mechanism.name
    const isUnauthenticated = mechanism === "NULL" && this.options.zapDomain === undefined
    const currentTls = (): object | undefined => this.tls
    const {maxPeerMemory = -1} = this.options
    return {...this.options, ...setup, maxPeerMemory, mechanism, isUnauthenticated, currentTls}
  }

  /** Call when a bind has succeeded. The endpoint may have been closed meanwhile. */
  protected onBound(): void {
    this.emit({type: "bind", address: this.name})
    if (!this.lifecycle.take("listen")) this.emit({type: "close", address: this.name})
  }

  /** As in libzmq: doubling up to a maximum if there is one, and otherwise with jitter. */
  protected retryInterval(retries: number): number {
    const {reconnectInterval: base, reconnectMaxInterval: max} = this.options
    if (max > base) return Math.min(max, base * 2 ** retries)
    return Math.min(base + Math.floor(Math.random() * base), LONGEST_DELAY)
  }

  protected open(channel: Channel): Session {
    const {owner, options, security, inProcess, dials} = this
    this.#links ??= new LinkFactory(owner, options, security.mechanism, {inProcess, dials})
    const session = new Session(owner, this, channel, this.#links)
    this.sessions.add(session)
    if (this.tls) this.#tlsAtStart.set(session, this.tls)
    return session
  }

  protected createPipe(setup: Omit<PipeSetup, "dials" | "maxPeerMemory">): LinkedPipe {
    const {maxPeerMemory} = this.options
    const pipe = new LinkedPipe(this.owner, this, {...setup, dials: this.dials, maxPeerMemory})
    this.owner.seats.takeIfFree(pipe, setup.connectRoutingId)
    this.owner.registry.attach(pipe)
    this.pipes.add(pipe)
    return pipe
  }

  protected dropPipe(pipe: LinkedPipe): void {
    this.pipes.delete(pipe)
    for (const timers of [this.#hangingUp, this.#displaced]) {
      timers.get(pipe)?.cancel()
      timers.delete(pipe)
    }
    this.#detach(pipe)
    this.onDropped(pipe.dropQueued())
  }

  protected finishIfDone(): void {
    if (this.sessions.size > 0 || this.pipes.size > 0 || !this.lifecycle.take("finish")) return
    this.#lingerTimer?.cancel()
    this.security.wipe()
    const error = this.#loss.dropped > 0 ? this.lastConnectError : undefined
    this.#resolveClosed?.({...this.#loss, cause: error && specificError(error).message})
  }

  protected get handshakes(): Session[] {
    return [...this.sessions].filter(({connection}) => connection === undefined)
  }

  #detach(pipe: LinkedPipe): void {
    this.owner.seats.vacate(pipe)
    this.owner.registry.detach(pipe)
  }

  #lingersWith(linger: number): boolean {
    return linger !== 0 || this.#awaitsAnotherThread
  }

  get #awaitsAnotherThread(): boolean {
    return this.inProcess && this.hasUnsent && this.reachesAnotherThread()
  }

  #startLingerTimer(linger: number, giveUp: () => void): Timer | undefined {
    if (linger < 0) {
      if (!this.inProcess || !this.dials || this.awaitsOwnThread) return undefined
      return every(THREAD_LINGER, () => {
        if (this.sessions.size === 0 && !this.reachesAnotherThread()) giveUp()
      })
    }
    const threadLimit = now() + THREAD_LINGER
    const expire = (): void => {
      if (now() >= threadLimit || !this.#awaitsAnotherThread) giveUp()
      else timer = deadline(THREAD_CHECK_INTERVAL, expire)
    }
    let timer = deadline(linger, expire)
    return {
      cancel() {
        timer.cancel()
      },
    }
  }
}
