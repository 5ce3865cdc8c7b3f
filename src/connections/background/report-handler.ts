import {addFailures, type Counters} from "../../core/pipes/counters.js"
import {type Event, type EventDetails, withDetails} from "../events.js"
import type {ConnectionOwner} from "../owner.js"
import type {AuthRequest} from "../../mechanisms/auth/zap.js"
import type {Conflation} from "../../core/options/table.js"
import type {ConnectionInfo} from "../../core/pipes/peer.js"
import type {Ending, Pipe, PipeSetup, PeerConnection} from "../../core/pipes/pipe.js"
import {wipe} from "../../util/bytes.js"
import {asError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {EndpointsState, Reports} from "./protocol.js"
import {type Bridge, RemotePipe} from "./remote-pipe.js"

/** Replays for a socket what its connections on the I/O thread have told its agent. */
export class ReportHandler implements Reports {
  state: EndpointsState = {size: 0, lastName: null, hasGivenUp: true, lastConnectError: undefined}

  readonly #bridge: Bridge
  readonly #owner: ConnectionOwner<Pipe>
  readonly #pipes = new Map<number, RemotePipe>()
  readonly #senders = new Map<number, PeerConnection>()
  /** Kept because a connection's `disconnect` event is reported just after it has closed. */
  #lastClosed: {connection: number; sender: PeerConnection | undefined} | undefined
  readonly #pendingAuth = new Map<number, {readonly abort: AbortController; denial?: Error}>()

  constructor(bridge: Bridge) {
    this.#bridge = bridge
    this.#owner = bridge.owner
  }

  get fullPipes(): number[] {
    return [...this.#pipes.values()].filter(pipe => pipe.quota.full).map(({id}) => id)
  }

  attached(id: number, setup: PipeSetup): void {
    const pipe = new RemotePipe(this.#bridge, id, setup)
    this.#pipes.set(id, pipe)
    this.#bridge.thread.pipes.set(id, pipe)
    this.#owner.registry.attach(pipe)
  }

  opened(id: number, connection: number, info: ConnectionInfo, conflation: Conflation): void {
    const {thread, id: socket} = this.#bridge
    const pipe = this.#pipes.get(id) ?? this.#lingeringPipe()
    pipe.quota.conflation = conflation
    pipe.connectionId = connection
    pipe.current = undefined
    const closable = {
      close() {
        if (thread.fatalError === undefined)
          thread.askSync(socket, "disconnect", connection, undefined)
      },
    }
    try {
      this.#senders.set(
        connection,
        (pipe.current = this.#owner.registry.admit(pipe, info, closable)),
      )
    } catch (refusal) {
      thread.tell(socket, "disconnect", connection, asError(refusal))
    }
  }

  subscriptionCommand(pipe: number, command: SubscriptionCommand, topic: Buffer): void {
    this.#pipes.get(pipe)?.onSubscriptionCommand(command, topic)
  }

  command(pipe: number, command: ExtensionCommand): void {
    this.#pipes.get(pipe)?.onCommand(command)
  }

  addressGone(id: number): void {
    const pipe = this.#pipes.get(id)
    if (pipe) this.#owner.registry.onAddressGone(pipe)
  }

  connectionDequeued(pipe: number, total: number): void {
    this.#pipes.get(pipe)?.onConnectionDequeued(total)
  }

  closed(connection: number, ending: Ending): void {
    const sender = this.#senders.get(connection)
    this.#lastClosed = {connection, sender}
    this.#senders.delete(connection)
    if (sender === undefined) return
    if (sender.pipe instanceof RemotePipe) sender.pipe.onConnectionClosed()
    this.#owner.registry.disconnected(sender, ending)
  }

  discardUnread(id: number): void {
    const pipe = this.#pipes.get(id)
    if (pipe) this.#owner.registry.discardUnread(pipe)
  }

  detached(id: number): void {
    const {thread, id: socket} = this.#bridge
    const pipe = this.#pipes.get(id)
    if (pipe) this.#owner.registry.detach(pipe)
    this.#pipes.delete(id)
    thread.pipes.delete(id)
    this.#bridge.syncOrphanedBytes()
    thread.tell(socket, "release", id)
  }

  dequeued(pipe: number, total: number, topics: string[] | undefined): void {
    this.#pipes.get(pipe)?.onDequeued(total, topics)
  }

  authenticate(ticket: number, request: AuthRequest): void {
    const {thread, id: socket} = this.#bridge
    const pending: {abort: AbortController; denial?: Error} = {abort: new AbortController()}
    const {signal} = pending.abort
    this.#pendingAuth.set(ticket, pending)
    // The authenticator is the user's code, which must not run in the middle of a report.
    void Promise.resolve()
      .then(() => {
        signal.throwIfAborted()
        return this.#owner.authenticate(request, signal)
      })
      .then(
        admission => {
          this.#pendingAuth.delete(ticket)
          return admission
        },
        (thrown: unknown) => {
          pending.denial = asError(thrown)
          return Object.defineProperty(pending.denial, "ticket", {
            value: ticket,
            configurable: true,
          })
        },
      )
      .then(result => {
        if (request.credentials.mechanism === "PLAIN") wipe(request.credentials.password)
        if (!signal.aborted) thread.tell(socket, "authResult", ticket, result)
      })
  }

  cancelAuth(ticket: number): void {
    this.#pendingAuth.get(ticket)?.abort.abort()
    this.#pendingAuth.delete(ticket)
  }

  event(event: Event, connection: number | undefined, details: EventDetails): void {
    const closed = this.#lastClosed
    const sender =
      closed && closed.connection === connection
        ? closed.sender
        : this.#senders.get(connection ?? 0)
    // The pattern turned that peer away, and the events of a failure follow.
    if (event.type === "handshake" && sender === undefined) return
    // The effects of a disconnect are reported next, and a listener for the event must see them.
    if (event.type === "disconnect") this.#bridge.mustSync = true
    this.#restoreDenial("error" in event ? event.error : details.error)
    this.#owner.report(withDetails(event, {peer: sender?.peer, ...details}))
  }

  warnOfHandshake(message: string): void {
    this.#owner.warnOfHandshake(message)
  }

  addFailures(counters: Counters): void {
    addFailures(this.#owner.counters, counters)
  }

  stateChanged(state: EndpointsState): void {
    this.state = state
  }

  /** Ends all authentications, connections and pipes, since a dead thread will not report that. */
  onThreadDied(): void {
    for (const ticket of this.#pendingAuth.keys()) this.cancelAuth(ticket)
    for (const connection of this.#senders.keys())
      this.closed(connection, {keepsPipe: false, sent: Infinity})
    for (const pipe of this.#pipes.keys()) this.detached(pipe)
  }

  /** Replaces the serialized copy of what an authenticator threw with the original error. */
  #restoreDenial(error: Error | undefined): void {
    const ticket = (error?.cause as {ticket?: number} | undefined)?.ticket
    const denial = ticket === undefined ? undefined : this.#pendingAuth.get(ticket)?.denial
    if (error && denial) error.cause = denial
  }

  /** A placeholder for a closed, lingering `connect` that connects after its pipe was detached. */
  #lingeringPipe(): RemotePipe {
    const pipe = new RemotePipe(this.#bridge, 0, {
      connectRoutingId: undefined,
      dials: true,
      maxPeerMemory: -1,
    })
    pipe.take("detach")
    return pipe
  }
}
