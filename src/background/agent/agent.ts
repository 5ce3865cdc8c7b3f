import {EndpointSet} from "../../connections/endpoint-set.js"
import type {Event} from "../../connections/events.js"
import type {Closable, ConnectionOwner, PipeRegistry} from "../../connections/owner.js"
import {admitWithoutHandler} from "../../connections/zap-policy.js"
import type {Admission} from "../../mechanisms/authenticators.js"
import type {AuthRequest} from "../../mechanisms/zap.js"
import type {Options} from "../../options/table.js"
import {costOf, MAX_ORPHANED_BYTES} from "../../pipes/receive-quota.js"
import type {Counters} from "../../pipes/counters.js"
import type {LinkedPipe} from "../../pipes/linked-pipe.js"
import type {ConnectionInfo, Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Traits} from "../../pipes/traits.js"
import {soon} from "../../runtime/clock.js"
import {Inproc, zapHandlerStatus, type ZapScope} from "../../transports/inproc.js"
import {isError} from "../../util/errors.js"
import {TopicTree} from "../../util/topic-tree.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import type {QueueWriter} from "../thread-queue.js"
import {type EndpointsState, type Invocation, queueLimit, type Reports} from "../protocol.js"
import {AgentPipe} from "./agent-pipe.js"

/** A program that is blocked reads no reports. Past this much, strangers get to cause no more. */
const MAX_UNREAD_REPORT_BYTES = 64 * 1024 ** 2
const REPORT_BYTES = 512

/** Only connects to names that another thread has bound come here. */
const otherThreads = new Inproc(true)

/** What all agents share. */
export interface ThreadState {
  readonly queue: QueueWriter
  readonly pipes: Map<number, {readonly agent: Agent; readonly end: AgentPipe}>
  nextId(): number
  /** Reads the orders that are waiting. */
  catchUp(): void
}

/**
 * Stands in for a socket on the I/O thread. To the connections there it is their owner, and it passes
 * on to the real one whatever they tell it.
 */
export class Agent implements ConnectionOwner, PipeRegistry {
  readonly registry: PipeRegistry = this
  readonly traits: Traits
  readonly options: Options
  /** What the socket has yet to hear of. */
  readonly counters: Counters = {sent: 0, received: 0, dropped: 0, handshakeFailures: 0}
  readonly endpoints = new EndpointSet(this, otherThreads)
  readonly wanted = new TopicTree<string>()
  readonly ends = new Map<Pipe, AgentPipe>()
  readonly connections = new Map<number, {readonly closable: Closable; readonly pipe: Pipe}>()
  readonly verdicts = new Map<number, (verdict: Admission | Error) => void>()
  /** What departed peers have left: as the socket last said, and since then. */
  orphanedBytesAtHome = 0
  orphanedBytes = 0

  readonly #id: number
  readonly #threadState: ThreadState
  readonly #zap: ZapScope
  readonly #connectionIds = new WeakMap<Peer, number>()
  /** The pipes whose queue may have moved since the socket last heard. */
  readonly #moved = new Set<AgentPipe>()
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
    this.#zap = zap
  }

  get topics(): Iterable<string> {
    return [...this.wanted.values()]
  }

  get isOverloaded(): boolean {
    return this.orphanedBytesAtHome + this.orphanedBytes > MAX_ORPHANED_BYTES || this.#isIgnored
  }

  /** Where there is nobody to ask, a handshake need not wait for the socket's thread. */
  async authenticate(query: AuthRequest, signal: AbortSignal): Promise<Admission> {
    this.#threadState.catchUp()
    signal.throwIfAborted()
    const {curveAuthenticator, plainAuthenticator} = this.options
    const hasAuthenticator = (curveAuthenticator ?? plainAuthenticator) !== undefined
    if (!hasAuthenticator && zapHandlerStatus(this.#zap) === "none")
      return admitWithoutHandler(query)

    const ticket = this.#threadState.nextId()
    const verdict = await new Promise<Admission | Error>(resolve => {
      this.verdicts.set(ticket, resolve)
      signal.addEventListener("abort", () => {
        this.verdicts.delete(ticket)
        // After the events of a denial, for which the socket keeps the original error.
        soon(() => {
          this.#tell("withdraw", ticket)
        })
      })
      this.#tell("authenticate", ticket, query)
    })
    if (isError(verdict)) throw verdict
    return verdict
  }

  attach(pipe: LinkedPipe): void {
    const end = new AgentPipe(
      this.#threadState.nextId(),
      pipe,
      this.#threadState.queue,
      this.counters,
    )
    this.ends.set(pipe, end)
    this.#threadState.pipes.set(end.id, {agent: this, end})
    this.#tell("attached", end.id, pipe.name, pipe.dials, pipe.quota.maxBytes)
  }

  /** The socket's pattern may yet turn the peer away. */
  admit(pipe: LinkedPipe, info: ConnectionInfo, closable: Closable): Sender {
    const sender = pipe.createSender(info, closable.close.bind(closable))
    const id = this.#threadState.nextId()
    this.connections.set(id, {closable, pipe})
    this.#connectionIds.set(sender.peer, id)
    this.#tell("opened", this.ends.get(pipe)?.id ?? 0, id, info, pipe.quota.conflation)
    this.#countUnread(sender.memory)
    return sender
  }

  deliver(frames: Buffer[], sender: Sender): void {
    this.ends.get(sender.pipe)?.deliver(frames, sender)
  }

  onSubscriptionCommand({pipe}: Sender, command: SubscriptionCommand, topic: Buffer): void {
    // Only a publisher has a use for it, and none of those conflates what it receives.
    if (pipe.quota.conflation !== false) return
    pipe.quota.charge(1, costOf([topic]))
    this.#tell("subscriptionCommand", this.ends.get(pipe)?.id ?? 0, command, topic)
  }

  disconnected({pipe, peer}: Sender): void {
    const id = this.#connectionIds.get(peer) as number
    this.ends.get(pipe)?.handOver()
    this.connections.delete(id)
    this.#tell("closed", id)
  }

  detach(pipe: LinkedPipe): void {
    const end = this.ends.get(pipe)
    if (end === undefined) return
    end.handOver()
    this.ends.delete(pipe)
    pipe.attached = false
    end.orphan()
    this.#tell("detached", end.id)
  }

  discardUnread(pipe: LinkedPipe): void {
    const end = this.ends.get(pipe)
    end?.handOver()
    if (end) this.#tell("discardUnread", end.id)
  }

  onRead(): void {
    // Only a socket that reads in its own thread has to catch up.
  }

  onFilling(): void {
    // The socket sees that for itself, from its credit.
  }

  onRoom(pipe: Pipe): void {
    const end = this.ends.get(pipe)
    if (end) this.#moved.add(end)
  }

  write(end: AgentPipe, frames: Frames): void {
    end.write(frames)
    this.#moved.add(end)
  }

  settle(): void {
    const limit = queueLimit(this.options)
    for (const end of this.#moved) {
      const progress = end.progress(limit)
      if (progress !== undefined) this.#tell("passedOn", end.id, ...progress)
    }
    if (this.#moved.size > 0) this.#moved.clear()
    // No event tells of that, and requests would wait for ever.
    if (this.endpoints.hasGivenUp !== this.#state.hasGivenUp) this.#tellState()
    const {dropped, handshakeFailures} = this.counters
    if (dropped + handshakeFailures === 0 || this.#isIgnored) return
    this.counters.dropped = this.counters.handshakeFailures = 0
    this.#tell("counted", dropped, handshakeFailures)
  }

  report(event: Event): void {
    if (this.#isIgnored) return
    this.publishState()
    const {peer, error} = event as {peer?: Peer; error?: Error}
    const isDetail = event.type === "disconnect"
    this.#tell("event", event, peer && this.#connectionIds.get(peer), isDetail ? error : undefined)
    this.#countUnread(REPORT_BYTES)
  }

  warnOfHandshake(message: string): void {
    this.publishState()
    this.#tell("warnOfHandshake", message)
  }

  /** Precedes each event and each answer, so that a program which has seen those sees this too. */
  publishState(): void {
    this.settle()
    this.#tellState()
  }

  #tellState(): void {
    const {size, lastName, hasGivenUp, lastConnectError} = this.endpoints
    const state: EndpointsState = {size, lastName, hasGivenUp, lastConnectError}
    const names = Object.keys(state) as Array<keyof EndpointsState>
    if (names.some(name => state[name] !== this.#state[name]))
      this.#tell("changed", (this.#state = state))
  }

  get #isIgnored(): boolean {
    return (
      this.#unreadBytes > MAX_UNREAD_REPORT_BYTES &&
      !this.#threadState.queue.wasRead(this.#oldestUnread)
    )
  }

  /** Call after a report that any stranger can bring about. A socket reads all that there are in one go. */
  #countUnread(bytes: number): void {
    const {queue} = this.#threadState
    if (queue.wasRead(this.#oldestUnread)) {
      this.#oldestUnread = queue.postedCount
      this.#unreadBytes = 0
    }
    this.#unreadBytes += bytes
  }

  #tell<M extends keyof Reports>(method: M, ...parameters: Parameters<Reports[M]>): void {
    this.#threadState.queue.writeControl({
      socket: this.#id,
      method,
      parameters,
    } satisfies Invocation)
  }
}
