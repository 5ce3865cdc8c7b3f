import {
  BackgroundEndpoints,
  type BackgroundOwner,
} from "../../connections/background/background-endpoints.js"
import {type ConnectSetup, type Endpoints, EndpointSet} from "../../connections/endpoint-set.js"
import {type Event, type EventType, withDetails} from "../../connections/events.js"
import {errorForLoss} from "../../connections/loss.js"
import {Seats} from "../../connections/seats.js"
import type {Admission} from "../../mechanisms/auth/authenticators.js"
import type {AuthRequest} from "../../mechanisms/auth/zap.js"
import {wipeSecrets} from "../../core/options/secrets.js"
import {initialOptions, type OptionName, type Options} from "../../core/options/table.js"
import {DealerPattern} from "../../core/patterns/dealer.js"
import type {Pattern, PatternHost} from "../../core/patterns/pattern.js"
import type {SocketType} from "../../core/patterns/socket-types.js"
import {createCounters} from "../../core/pipes/counters.js"
import type {Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {MAX_ORPHANED_BYTES} from "../../core/pipes/receive-quota.js"
import type {Traits} from "../../core/pipes/traits.js"
import {Work} from "../../core/pipes/work.js"
import {CatchUp} from "../../platform/catch-up.js"
import {debug, setLabel} from "../../platform/debug.js"
import {Waiters} from "../../platform/waiters.js"
import {warn} from "../../platform/warnings.js"
import type {ServiceHost} from "../../core/host.js"
import {type Inproc, ZapWatch} from "../../transports/inproc/transport.js"
import {rejectAborted} from "../../util/abort.js"
import {errnoError, type ErrnoError, specificError, withAddress} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {bindSync} from "./bind.js"
import {Backlog} from "../../core/backlog.js"
import {Crowd} from "../../core/crowd.js"
import {checkAuthenticators, mechanismOf} from "../../core/options/security.js"
import {Drain} from "../../core/drain/drain.js"
import type {EventQueue} from "./event-queue.js"
import {EventReporter} from "./event-reporter.js"
import {ExitLinger} from "../../core/exit-linger.js"
import {closeWhenAnswered} from "../../core/drain/gone-address.js"
import {PeerRegistry} from "../../core/peer-registry.js"
import {type MessageMapper, SendReceive} from "../../core/send-receive.js"

let socketCount = 0

export interface CoreSettings {
  readonly inproc: Inproc
  readonly inBackground: boolean
  /** Rejects to turn the peer away. */
  authenticate(options: Options, request: AuthRequest, signal: AbortSignal): Promise<Admission>
  onClose?(): void
}

/**
 * The implementation of a Socket. It joins the connections, the pattern and the services, each of
 * which sees it through one interface.
 */
export class Core implements BackgroundOwner, PatternHost, ServiceHost {
  readonly traits: Traits
  readonly options = initialOptions()
  readonly counters = createCounters()
  readonly pattern: Pattern
  readonly registry: PeerRegistry
  readonly seats: Seats
  readonly endpoints: Endpoints
  readonly io: SendReceive
  readonly work = new Work()
  readonly crowd = new Crowd(this)
  readonly catchUp = new CatchUp(this.fetchLatest.bind(this))
  zapWatch: ZapWatch | undefined
  orphanedBytes = 0
  serves = false
  /** It has bound or connected as a CURVE or PLAIN server. */
  hasServerEndpoint = false
  /** How many running Proxies use it. */
  proxies = 0

  readonly #settings: CoreSettings
  /** The same as `endpoints`, if the socket has its connections on the I/O thread. */
  readonly #background: BackgroundEndpoints | undefined
  readonly #events = new EventReporter()
  readonly #conditions = new Waiters()
  /** Those that depend only on the peers and their subscriptions, and the state that they last saw. */
  readonly #peerConditions = new Waiters()
  #peerState = {peers: 0, changes: 0}
  readonly #exitLinger: ExitLinger
  #drain: Drain | undefined
  #whenClosed: Promise<Error | undefined> | undefined
  #failure: Error | undefined

  constructor({traits, Pattern}: SocketType, settings: CoreSettings) {
    const {inproc, inBackground} = settings
    const background = inBackground ? new BackgroundEndpoints(this, inproc) : undefined
    setLabel(this.counters, `${traits.name}#${++socketCount}`)
    this.traits = traits
    this.seats = new Seats(traits.name, this.options)
    this.#settings = settings
    this.#background = background
    this.endpoints = background ?? new EndpointSet(this, inproc)
    this.pattern = new Pattern(this)
    this.io = new SendReceive(this, new Backlog(this), background)
    this.registry = new PeerRegistry(this.pattern, change => {
      this.io.deferServing(change)
      this.wakeWaiters()
    })
    this.registry.watch((this.#exitLinger = new ExitLinger(this)))
    if (this.pattern instanceof DealerPattern)
      this.registry.watch({onAddressGone: closeWhenAnswered.bind(undefined, this, this.pattern)})
  }

  // What the connections call

  get isOverloaded(): boolean {
    return this.orphanedBytes > MAX_ORPHANED_BYTES
  }

  get topics(): Iterable<string> {
    return this.pattern.topics
  }

  authenticate(request: AuthRequest, signal: AbortSignal): Promise<Admission> {
    return this.#settings.authenticate(this.options, request, signal)
  }

  onRead(bytes: number): void {
    this.catchUp.bytesRead += bytes
  }

  onQueueGrowing(): void {
    if (this.traits.dropsWhenFull) this.io.yieldToReaders()
  }

  onRoom(pipe: Pipe): void {
    this.registry.onRoom(pipe)
  }

  /** Serves the calls that no longer have to wait. */
  wakeWaiters(): void {
    this.io.serve()
    this.#conditions.serveAny()
    if (this.#peerConditions.size > 0) this.#servePeerConditions()
    this.registry.onBatchEnd()
  }

  report(event: Event): void {
    this.#events.report(event)
  }

  warnOfHandshake(message: string): void {
    if (!this.#events.isObserved) warn("PUREZMQ_HANDSHAKE_FAILED", message)
  }

  fail(error: Error): void {
    if (!this.isClosed) this.#failure = error
    this.close()
  }

  // What the pattern calls

  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    this.endpoints.sendSubscription(wanted, topic, isChange)
  }

  reportLimit({endpoint, peer}: PeerConnection, error: ErrnoError): void {
    this.report(withDetails({type: "accept:error", address: endpoint, error}, {peer}))
  }

  // What the services call, and the socket too

  get isClosed(): boolean {
    return this.#whenClosed !== undefined
  }

  get isDraining(): boolean {
    return this.#drain !== undefined
  }

  get failure(): Error | undefined {
    return this.#failure
  }

  get isOutOfPeers(): boolean {
    return this.registry.pipes.size === 0 && this.endpoints.size > 0 && this.endpoints.hasGivenUp
  }

  get lastConnectError(): Error | undefined {
    return this.endpoints.lastConnectError
  }

  send(
    frames: Frames,
    signal: AbortSignal | undefined,
    timeout: number,
    caller?: object,
  ): Promise<void> {
    return this.io.send(frames, signal, timeout, caller)
  }

  receive<T>(
    mapMessage: MessageMapper<T>,
    signal: AbortSignal | undefined,
    timeout: number,
    caller?: object,
  ): Promise<T> {
    return this.io.receive(mapMessage, signal, timeout, caller)
  }

  setServes(serves: boolean): void {
    this.serves = serves
    this.endpoints.updateServes()
  }

  readReports(): void {
    this.#background?.readReports()
  }

  fetchLatest(): void {
    this.#background?.fetchLatest()
  }

  // What only the socket calls

  /** After `close`, resolves when nothing lingers any more: with an error, if the close lost messages. */
  get whenClosed(): Promise<Error | undefined> | undefined {
    return this.#whenClosed
  }

  assertOpen(): void {
    if (this.isClosed) throw errnoError("EBADF", this.#failure && specificError(this.#failure))
  }

  /** zeromq.js has another code for the options of a closed socket than for its methods. */
  assertIsSocket(): void {
    if (this.isClosed) throw errnoError("ENOTSOCK", "the socket is closed")
  }

  /** For a method that only one socket type has. */
  patternAs<P extends Pattern>(Type: new (host: PatternHost) => P): P {
    if (this.pattern instanceof Type) return this.pattern
    throw errnoError("ENOTSUP", "this socket type has no such method")
  }

  observe(queue: EventQueue): void {
    this.readReports()
    this.#events.observe(queue)
  }

  isListenedFor(type: EventType): boolean {
    return this.#events.isListenedFor(type)
  }

  bindSync(address: string): void {
    this.#holdEvents()
    if (!this.#background?.bindSync(address)) bindSync(this, address)
  }

  connect(address: string, setup: ConnectSetup): void {
    withAddress(address, this.checkAuthenticators.bind(this, this.options))
    this.#holdEvents()
    this.endpoints.connect(address, setup)
    this.wakeWaiters()
  }

  /** A server may go on to connect as a client, whose peer has to pass that mechanism's own check. */
  checkAuthenticators(options: Options): void {
    const isClient = mechanismOf(options) !== null && !options.curveServer && !options.plainServer
    if (!(isClient && this.hasServerEndpoint)) checkAuthenticators(options)
  }

  onOptionChanged(name: OptionName, isLive: boolean): void {
    if (name === "curveServer" && this.options.curveServer)
      this.zapWatch ??= new ZapWatch(this.#settings.inproc.zap)
    this.#background?.setOption(name)
    if (name === "curveSecretKeys") this.endpoints.updateServerKeys()
    if (!isLive) return
    this.#peerConditions.serveAny()
    for (const pipe of this.registry.pipes) this.onRoom(pipe)
    this.wakeWaiters()
  }

  /** Waits for `condition`, which is checked whenever something has happened to the socket. */
  until(condition: () => boolean, signal?: AbortSignal, timeout = -1): Promise<void> {
    this.readReports()
    return this.#wait(this.#conditions, condition, signal, timeout)
  }

  /** The same for a condition about peers or their subscriptions. Messages then cost it nothing. */
  untilPeers(
    condition: () => boolean,
    signal: AbortSignal | undefined,
    caller: object,
  ): Promise<void> {
    // In this order, so that the state which is recorded is the one that the condition first sees.
    this.readReports()
    this.#servePeerConditions()
    return this.#wait(this.#peerConditions, condition, signal, -1, caller)
  }

  setLinger(linger: number): void {
    this.options.linger = linger
    this.#background?.setOption("linger")
  }

  /** Call it once. */
  drain(timeout: number): Promise<void> {
    return (this.#drain = new Drain(this)).run(timeout)
  }

  close(): void {
    if (this.isClosed) return
    debug?.(this.counters, `closing, with linger ${this.options.linger}`)
    this.#drain?.beforeClose()
    const discardsOnPurpose = this.options.linger === 0
    let onClosed!: (error: Error | undefined) => void
    this.#whenClosed = new Promise(resolve => (onClosed = resolve))
    this.io.close(this.#failure)
    this.#conditions.close(this.#failure)
    this.#peerConditions.close(this.#failure)
    this.registry.closed()
    // What is being recalled from the I/O thread has to linger too.
    if (this.pattern.unassigned > 0) this.fetchLatest()
    const withoutPeer = this.pattern.close?.() ?? 0
    this.endpoints.close()
    this.pattern.discardUnread(() => true)
    void this.endpoints.whenClosed().then(loss => {
      debug?.(this.counters, "closed")
      this.#exitLinger.stop()
      const dropped = loss.dropped + withoutPeer
      onClosed(discardsOnPurpose ? undefined : errorForLoss({...loss, dropped}))
    })
    wipeSecrets(this.options)
    this.report({type: "end"})
    this.#settings.onClose?.()
  }

  async #wait(
    waiters: Waiters,
    condition: () => boolean,
    signal: AbortSignal | undefined,
    timeout: number,
    caller?: object,
  ): Promise<void> {
    if (signal?.aborted) return rejectAborted(signal)
    if (condition()) return
    const attempt = (): true | undefined => condition() || undefined
    await waiters.add({attempt, failure: () => errnoError("EBADF"), caller}, timeout, signal)
  }

  #servePeerConditions(): void {
    const [peers, changes] = [this.registry.peers.size, this.pattern.audienceChanges]
    if (peers === this.#peerState.peers && changes === this.#peerState.changes) return
    this.#peerState = {peers, changes}
    this.#peerConditions.serveAny()
  }

  #holdEvents(): void {
    if (this.#background === undefined) return
    this.readReports()
    this.#events.holdForThisTick()
  }
}
