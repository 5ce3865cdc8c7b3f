import {EndpointSet} from "../../endpoint-set.js"
import type {Event, FailureDetails} from "../../events.js"
import type {Closable} from "../../../core/pipes/link.js"
import type {ConnectionOwner, PipeRegistry} from "../../owner.js"
import {Seats} from "../../seats.js"
import {admitWithoutHandler} from "../../zap-policy.js"
import type {Admission} from "../../../mechanisms/auth/authenticators.js"
import type {AuthRequest} from "../../../mechanisms/auth/zap.js"
import type {Options} from "../../../core/options/table.js"
import {costOf, MAX_ORPHANED_BYTES} from "../../../core/pipes/receive-quota.js"
import {addFailures, copyOfCounters, createCounters} from "../../../core/pipes/counters.js"
import type {LinkedPipe} from "../../../core/pipes/linked-pipe.js"
import type {ConnectionInfo, Peer} from "../../../core/pipes/peer.js"
import type {Ending, Pipe, PeerConnection} from "../../../core/pipes/pipe.js"
import type {Traits} from "../../../core/pipes/traits.js"
import {inMicrotask} from "../../../platform/node/clock.js"
import {
  Inproc,
  zapHandlerStatus,
  type ZapScope,
  ZapWatch,
} from "../../../transports/inproc/transport.js"
import {isError} from "../../../util/errors.js"
import {TopicTree} from "../../../util/topic-tree.js"
import type {SubscriptionCommand} from "../../../zmtp/commands.js"
import type {ExtensionCommand} from "../../../zmtp/extension.js"
import type {Frames} from "../../../zmtp/frame.js"
import type {QueueWriter} from "../thread-queue.js"
import {
  COMMAND_AS_MESSAGE,
  type EndpointsState,
  type Invocation,
  queueLimit,
  type Reports,
} from "../protocol.js"
import {AgentPipe} from "./agent-pipe.js"

/**
 * Reports queue up while the socket's thread is blocked. Past this size, new connections are
 * refused and events are dropped.
 */
const MAX_UNREAD_REPORT_BYTES = 64 * 1024 ** 2
const REPORT_BYTES = 512

/** Only connects to names that another thread has bound come here. */
const crossThreadInproc = new Inproc(true)

/** What all agents share. */
export interface ThreadState {
  readonly queue: QueueWriter
  /** By the pipe's number and, for what is sent to that alone, by its current connection's. */
  readonly pipes: Map<number, {readonly agent: Agent; readonly agentPipe: AgentPipe}>
  nextId(): number
  /** Reads the orders that are waiting. */
  readOrders(): void
}

/**
 * Represents a socket on the I/O thread. It owns the connections there, and forwards their calls to
 * the real socket as reports.
 */
export class Agent implements ConnectionOwner, PipeRegistry {
  readonly registry: PipeRegistry = this
  readonly traits: Traits
  readonly options: Options
  readonly seats: Seats
  /** Counts that have not been reported to the socket yet. */
  readonly counters = createCounters()
  readonly endpoints = new EndpointSet(this, crossThreadInproc)
  readonly subscriptions = new TopicTree<string>()
  readonly agentPipes = new Map<Pipe, AgentPipe>()
  readonly connections = new Map<number, {readonly closable: Closable; readonly pipe: Pipe}>()
  readonly pendingAuth = new Map<number, (result: Admission | Error) => void>()
  /**
   * Unread bytes from disconnected peers: the socket's last figure, and what was added here since.
   */
  socketOrphanedBytes = 0
  orphanedBytes = 0
  zapWatch: ZapWatch | undefined
  serves = false

  readonly #id: number
  readonly #threadState: ThreadState
  readonly #zap: ZapScope
  readonly #connectionIds = new WeakMap<Peer, number>()
  /** The pipes whose send queue may have shrunk since the last report. */
  readonly #progressed = new Set<AgentPipe>()
  #oldestUnread = 0
  #unreadBytes = 0
  #state: EndpointsState = {size: 0, lastName: null, hasGivenUp: true, lastConnectError: undefined}

  constructor(
    id: number,
    threadState: ThreadState,
    traits: Traits,
    options: Options,
    zap: ZapScope,
  ) {
    this.#id = id
    this.#threadState = threadState
    this.traits = traits
    this.options = options
    this.seats = new Seats(traits.name, options)
    this.#zap = zap
  }

  get topics(): Iterable<string> {
    return [...this.subscriptions.values()]
  }

  get isOverloaded(): boolean {
    return (
      this.socketOrphanedBytes + this.orphanedBytes > MAX_ORPHANED_BYTES ||
      this.#isReportBacklogFull
    )
  }

  watchZap(hadSeenHandler: boolean): void {
    this.zapWatch = new ZapWatch(this.#zap, hadSeenHandler)
  }

  /**
   * With no authenticator and no ZAP handler, a handshake need not wait for the socket's thread.
   */
  async authenticate(request: AuthRequest, signal: AbortSignal): Promise<Admission> {
    this.#threadState.readOrders()
    signal.throwIfAborted()
    const {curveAuthenticator, plainAuthenticator} = this.options
    const hasAuthenticator = (curveAuthenticator ?? plainAuthenticator) !== undefined
    if (!hasAuthenticator && zapHandlerStatus(this.#zap) === "none")
      return admitWithoutHandler(request)

    const ticket = this.#threadState.nextId()
    const result = await new Promise<Admission | Error>(resolve => {
      this.pendingAuth.set(ticket, resolve)
      signal.addEventListener("abort", () => {
        this.pendingAuth.delete(ticket)
        // Deferred until after the denial's events, for which the socket keeps the original error.
        inMicrotask(() => {
          this.#sendReport("cancelAuth", ticket)
        })
      })
      this.#sendReport("authenticate", ticket, request)
    })
    if (isError(result)) throw result
    return result
  }

  attach(pipe: LinkedPipe): void {
    const agentPipe = new AgentPipe(
      this.#threadState.nextId(),
      pipe,
      this.#threadState.queue,
      this.counters,
    )
    this.agentPipes.set(pipe, agentPipe)
    this.#threadState.pipes.set(agentPipe.id, {agent: this, agentPipe})
    this.#sendReport("attached", agentPipe.id, pipe.setup)
  }

  /** The socket's pattern may yet turn the peer away. */
  admit(pipe: LinkedPipe, info: ConnectionInfo, closable: Closable): PeerConnection {
    const sender = pipe.createConnection(info, closable.close.bind(closable))
    const id = this.#threadState.nextId()
    this.connections.set(id, {closable, pipe})
    this.#connectionIds.set(sender.peer, id)
    const agentPipe = this.agentPipes.get(pipe)
    if (agentPipe) this.#threadState.pipes.set(id, {agent: this, agentPipe})
    this.#sendReport("opened", agentPipe?.id ?? 0, id, info, pipe.quota.conflation)
    this.#countUnread(sender.memory)
    return sender
  }

  deliver(frames: Buffer[], sender: PeerConnection): void {
    this.agentPipes.get(sender.pipe)?.deliver(frames, sender)
  }

  onSubscriptionCommand({pipe}: PeerConnection, command: SubscriptionCommand, topic: Buffer): void {
    // Only a publisher has a use for it, and none of those conflates what it receives.
    if (pipe.quota.conflation !== false) return
    pipe.quota.charge(1, costOf([topic]))
    this.#sendReport("subscriptionCommand", this.agentPipes.get(pipe)?.id ?? 0, command, topic)
  }

  /** A drain's two commands come once each. A conflating socket has no use for SERVES. */
  onCommand({pipe}: PeerConnection, command: ExtensionCommand): void {
    const agentPipe = this.agentPipes.get(pipe)
    const isCharged = command.name === "SERVES"
    if (agentPipe === undefined || (isCharged && pipe.quota.conflation !== false)) return
    if (isCharged) pipe.quota.charge(1, costOf(COMMAND_AS_MESSAGE))
    else agentPipe.forwardInbox()
    this.#sendReport("command", agentPipe.id, command)
  }

  onAddressGone(pipe: LinkedPipe): void {
    this.#sendReport("addressGone", this.agentPipes.get(pipe)?.id ?? 0)
  }

  disconnected({pipe, peer}: PeerConnection, ending: Ending): void {
    const id = this.#connectionIds.get(peer) as number
    const agentPipe = this.agentPipes.get(pipe)
    agentPipe?.forwardInbox()
    if (agentPipe) agentPipe.reportedOfConnection = 0
    this.connections.delete(id)
    this.#threadState.pipes.delete(id)
    this.#sendReport("closed", id, ending)
  }

  detach(pipe: LinkedPipe): void {
    const agentPipe = this.agentPipes.get(pipe)
    if (agentPipe === undefined) return
    agentPipe.forwardInbox()
    this.agentPipes.delete(pipe)
    pipe.take("detach")
    agentPipe.orphan()
    this.#sendReport("detached", agentPipe.id)
  }

  discardUnread(pipe: LinkedPipe): void {
    const agentPipe = this.agentPipes.get(pipe)
    agentPipe?.forwardInbox()
    if (agentPipe) this.#sendReport("discardUnread", agentPipe.id)
  }

  onRead(): void {
    // Only a socket that reads in its own thread has to catch up.
  }

  onQueueGrowing(): void {
    // The socket sees that for itself, from its credit.
  }

  onRoom(pipe: Pipe): void {
    const agentPipe = this.agentPipes.get(pipe)
    if (agentPipe) this.#progressed.add(agentPipe)
  }

  /** `address` is the number of the pipe, or of its connection. */
  write(agentPipe: AgentPipe, address: number, frames: Frames): void {
    if (address === agentPipe.id) agentPipe.write(frames)
    else if (agentPipe.pipe.attached) agentPipe.pipe.writeToConnection(frames)
    this.#progressed.add(agentPipe)
  }

  wakeWaiters(): void {
    const limit = queueLimit(this.options)
    for (const agentPipe of this.#progressed) {
      const progress = agentPipe.progress(limit)
      if (progress !== undefined) this.#sendReport("dequeued", agentPipe.id, ...progress)
      const total = agentPipe.progressOfConnection()
      if (total !== undefined) this.#sendReport("connectionDequeued", agentPipe.id, total)
    }
    if (this.#progressed.size > 0) this.#progressed.clear()
    // Giving up on a connect emits no event, so report it here, or requests would wait for ever.
    if (this.endpoints.hasGivenUp !== this.#state.hasGivenUp) this.#reportState()
    const {dropped, handshakeFailures} = this.counters
    if (dropped + handshakeFailures === 0 || this.#isReportBacklogFull) return
    const reported = copyOfCounters(this.counters)
    addFailures(this.counters, reported, -1)
    this.#sendReport("addFailures", reported)
  }

  report(event: Event): void {
    if (this.#isReportBacklogFull) return
    this.publishState()
    const {peer, error, peerAddress, publicKey, reason} = event as FailureDetails & {
      peer?: Peer
      error?: Error
    }
    const isDetail = !Object.keys(event).includes("error")
    this.#sendReport("event", event, peer && this.#connectionIds.get(peer), {
      error: isDetail ? error : undefined,
      peerAddress,
      publicKey,
      reason,
    })
    this.#countUnread(REPORT_BYTES)
  }

  warnOfHandshake(message: string): void {
    this.publishState()
    this.#sendReport("warnOfHandshake", message)
  }

  /** Call before each event and each answer, so that the program sees state at least as new. */
  publishState(): void {
    this.wakeWaiters()
    this.#reportState()
  }

  #reportState(): void {
    const {size, lastName, hasGivenUp, lastConnectError} = this.endpoints
    const state: EndpointsState = {size, lastName, hasGivenUp, lastConnectError}
    const names = Object.keys(state) as Array<keyof EndpointsState>
    if (names.some(name => state[name] !== this.#state[name]))
      this.#sendReport("stateChanged", (this.#state = state))
  }

  get #isReportBacklogFull(): boolean {
    return (
      this.#unreadBytes > MAX_UNREAD_REPORT_BYTES &&
      !this.#threadState.queue.wasRead(this.#oldestUnread)
    )
  }

  /**
   * Call after a report that an unauthenticated peer can cause. The socket reads all pending
   * reports at once, so the count restarts when the oldest has been read.
   */
  #countUnread(bytes: number): void {
    const {queue} = this.#threadState
    if (queue.wasRead(this.#oldestUnread)) {
      this.#oldestUnread = queue.postedCount
      this.#unreadBytes = 0
    }
    this.#unreadBytes += bytes
  }

  #sendReport<M extends keyof Reports>(method: M, ...parameters: Parameters<Reports[M]>): void {
    this.#threadState.queue.writeControl({
      socket: this.#id,
      method,
      parameters,
    } satisfies Invocation)
  }
}
