import {BackgroundEndpoints, type BackgroundOwner} from "../background/background-endpoints.js"
import {type Endpoints, EndpointSet} from "../connections/endpoint-set.js"
import {type Event, withDetails} from "../connections/events.js"
import type {Closable} from "../connections/owner.js"
import type {Admission} from "../mechanisms/authenticators.js"
import type {AuthRequest} from "../mechanisms/zap.js"
import {initialOptions} from "../options/table.js"
import type {Pattern, PatternHost} from "../patterns/pattern.js"
import {SOCKET_TYPES, type SocketType, typeNumber} from "../patterns/socket-types.js"
import {MAX_ORPHANED_BYTES} from "../pipes/receive-quota.js"
import type {Counters} from "../pipes/counters.js"
import type {ConnectionInfo, Peer} from "../pipes/peer.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Traits} from "../pipes/traits.js"
import {watchForUnsent, holdProcessFor, type UnsentMessages} from "../runtime/keep-alive.js"
import {warn} from "../runtime/warnings.js"
import type {Inproc} from "../transports/inproc.js"
import {wipe} from "../util/bytes.js"
import {errnoError, type ErrnoError, explain} from "../util/errors.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import {rejectAborted} from "../util/abort.js"
import {authenticate, type Doorkeeper, type ZapClient} from "./authentication.js"
import {SendReceive, type SendReceiveHost} from "./send-receive.js"
import type {EventQueue} from "./event-queue.js"
import type {PeerWatcher} from "../services/host.js"
import {Waiters} from "../runtime/waiters.js"

/** What is behind a Socket. It joins a pattern to the socket's connections and waiting calls. */
export class Core
  implements BackgroundOwner, UnsentMessages, PatternHost, SendReceiveHost, Doorkeeper, ZapClient
{
  readonly traits: Traits
  readonly inproc: Inproc
  readonly options = initialOptions()
  readonly counters: Counters = {sent: 0, received: 0, dropped: 0, handshakeFailures: 0}
  readonly pattern: Pattern
  readonly calls: SendReceive
  readonly endpoints: Endpoints
  /** The same as `endpoints`, if the socket has its connections on the I/O thread. */
  readonly background: BackgroundEndpoints | undefined
  readonly pipes = new Set<Pipe>()
  readonly peers = new Set<Peer>()
  readonly watchers = new Set<PeerWatcher>()
  orphanedBytes = 0
  bytesRead = 0
  /** Why the socket has closed, if not because it was asked to. */
  failure: Error | undefined
  events: EventQueue | undefined
  /** Set by `close`. Resolves when nothing lingers any more. */
  closing: Promise<void> | undefined

  /** Every connection that has finished its handshake, even one that only lingers. */
  readonly #connections = new Map<Sender, Closable>()
  readonly #conditions = new Waiters()
  readonly #onClose: (() => void) | undefined
  #delist: (() => void) | undefined
  /** How many messages had been sent when the process last waited for them at exit. */
  #lingeredFor = 0

  constructor(
    {traits, Pattern}: SocketType,
    inproc: Inproc,
    inBackground: boolean,
    onClose?: () => void,
  ) {
    this.#onClose = onClose
    this.traits = traits
    this.inproc = inproc
    this.background = inBackground ? new BackgroundEndpoints(this, inproc) : undefined
    this.endpoints = this.background ?? new EndpointSet(this, inproc)
    this.pattern = new Pattern(this)
    this.calls = new SendReceive(this)
  }

  get isObserved(): boolean {
    return this.events?.closed === false
  }

  get isOverloaded(): boolean {
    return this.orphanedBytes > MAX_ORPHANED_BYTES
  }

  get topics(): Iterable<string> {
    return this.pattern.topics
  }

  get lastConnectError(): Error | undefined {
    return this.endpoints.lastConnectError
  }

  /** There is no peer, and will be none until the program binds or connects again. */
  get isOutOfPeers(): boolean {
    return this.pipes.size === 0 && this.endpoints.size > 0 && this.endpoints.hasGivenUp
  }

  isConnected({sender}: Pipe): boolean {
    return sender !== undefined && this.peers.has(sender.peer)
  }

  /** For a method that only one socket type has. */
  patternAs<P extends Pattern>(Type: new (host: PatternHost) => P): P {
    if (this.pattern instanceof Type) return this.pattern
    throw errnoError("ENOTSUP", "this socket type has no such method")
  }

  assertOpen(): void {
    if (this.closing !== undefined) throw errnoError("EBADF", this.failure && explain(this.failure))
  }

  /** zeromq.js has another code for the options of a closed socket than for its methods. */
  assertIsSocket(): void {
    if (this.closing !== undefined) throw errnoError("ENOTSOCK", "the socket is closed")
  }

  // What connections call

  authenticate(query: AuthRequest, signal: AbortSignal): Promise<Admission> {
    return authenticate(this, query, signal)
  }

  createZapClient(): ZapClient {
    const client = new Core(SOCKET_TYPES[typeNumber("DEALER")], this.inproc, false)
    client.options.linger = 0
    client.options.reconnectInterval = -1
    return client
  }

  attach(pipe: Pipe): void {
    this.pattern.attach?.(pipe)
    this.pipes.add(pipe)
    if (this.closing === undefined) this.#delist ??= watchForUnsent(this)
    for (const watcher of this.watchers) watcher.attached?.(pipe)
  }

  admit(pipe: Pipe, info: ConnectionInfo, connection: Closable): Sender {
    this.pattern.admit?.(pipe, info.handshake)
    const sender = pipe.createSender(info, () => {
      this.#expel([sender], other => other === sender, pipe)
    })
    this.#connections.set(sender, connection)
    if (pipe.attached) {
      this.peers.add(sender.peer)
      this.pattern.connected?.(sender)
      for (const watcher of this.watchers) watcher.connected?.(sender)
    }
    return sender
  }

  deliver(frames: Buffer[], sender: Sender): void {
    this.pattern.deliver(frames, sender)
  }

  onSubscriptionCommand(sender: Sender, command: SubscriptionCommand, topic: Buffer): void {
    this.pattern.onSubscriptionCommand?.(sender, command, topic)
  }

  disconnected(sender: Sender): void {
    const {pipe, peer} = sender
    this.#connections.delete(sender)
    this.peers.delete(peer)
    if (!pipe.attached) return
    this.pattern.disconnected?.(sender)
    for (const watcher of this.watchers) watcher.disconnected?.(sender)
  }

  detach(pipe: Pipe): void {
    if (!this.pipes.delete(pipe)) return
    pipe.attached = false
    pipe.inbox.orphan()
    if (pipe.sender) this.peers.delete(pipe.sender.peer)
    this.pattern.detach?.(pipe)
    for (const watcher of this.watchers) watcher.detached?.(pipe)
  }

  discardUnread(pipe: Pipe): void {
    this.pattern.discardUnread(sender => sender.pipe === pipe, pipe)
  }

  onFilling(): void {
    if (this.traits.dropsWhenFull) this.calls.letReadersCatchUp()
  }

  onRoom(pipe: Pipe): void {
    if (!pipe.attached) return
    this.pattern.onRoom?.(pipe)
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.onRoom?.(pipe)
  }

  /** Serves the calls that no longer have to wait. */
  settle(): void {
    this.calls.serve()
    if (this.#conditions.size > 0) this.#conditions.serveAny()
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.settle?.()
  }

  report(event: Event): void {
    this.events?.push(event)
  }

  warnOfHandshake(message: string): void {
    if (!this.isObserved) warn("PUREZMQ_HANDSHAKE_FAILED", message)
  }

  // What the pattern and the program call

  announce(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    this.endpoints.announce(wanted, topic, isChange)
  }

  reportLimit({endpoint, peer}: Sender, error: ErrnoError): void {
    this.report(withDetails({type: "accept:error", address: endpoint, error}, {peer}))
  }

  revoke(match: (peer: Peer) => boolean): number {
    this.endpoints.reauthenticate()
    // The program's function may do anything, so it is not called while a queue is being changed.
    const senders = new Set([...this.#connections.keys(), ...this.pattern.unreadSenders()])
    const matching = new Set([...senders].filter(({peer}) => match(peer)))
    const connected = [...matching].filter(sender => this.#connections.has(sender))
    this.#expel(connected, sender => matching.has(sender))
    return connected.length
  }

  fetchLatest(): void {
    this.background?.fetchLatest()
  }

  onLiveOptionChanged(): void {
    for (const pipe of this.pipes) this.onRoom(pipe)
    this.settle()
  }

  /** Waits for `condition`, which is checked whenever something has happened to the socket. */
  async until(condition: () => boolean, signal?: AbortSignal, timeout = -1): Promise<void> {
    if (signal?.aborted) return rejectAborted(signal)
    this.background?.readReports()
    if (condition()) return
    const attempt = (): true | undefined => condition() || undefined
    await this.#conditions.add({attempt, failure: () => errnoError("EBADF")}, timeout, signal)
  }

  close(): void {
    if (this.closing !== undefined) return
    let onClosed!: () => void
    this.closing = new Promise(resolve => (onClosed = resolve))
    this.calls.close(this.failure)
    this.#conditions.close(this.failure)
    for (const watcher of this.watchers) watcher.closed?.()
    this.endpoints.close()
    this.pattern.discardUnread(() => true)
    void holdProcessFor(this.endpoints.whenClosed()).then(() => {
      this.#delist?.()
      onClosed()
    })
    wipe(this.options.curveSecretKey, this.options.plainPassword)
    this.report({type: "end"})
    this.events = undefined
    this.#onClose?.()
  }

  fail(error: Error): void {
    if (this.closing === undefined) this.failure = error
    this.close()
  }

  // What the end of the process calls

  /** Gives our unsent messages `linger`, once. */
  onBeforeExit(): void {
    if (this.closing || this.#lingeredFor === this.counters.sent) return
    this.#lingeredFor = this.counters.sent
    void holdProcessFor(this.endpoints.whenSent())
  }

  unsentAt(): string | undefined {
    return this.endpoints.unsentAt()
  }

  /** Closes connections, and lets no call have what they left. */
  #expel(senders: Sender[], matches: (sender: Sender) => boolean, pipe?: Pipe): void {
    this.calls.withhold(() => {
      const open = senders.filter(sender => this.#connections.has(sender) && sender.pipe.attached)
      for (const sender of senders) this.#connections.get(sender)?.close()
      this.pattern.discardUnread(matches, pipe)
      for (const watcher of this.watchers) watcher.revoked?.(matches)
      // That took a Stream's notice of the close with it, which is ours and not the peer's.
      for (const sender of open) this.pattern.disconnected?.(sender)
    })
    this.settle()
  }
}
