import {type Event, withDetails} from "../connections/events.js"
import type {ConnectionOwner} from "../connections/owner.js"
import type {AuthRequest} from "../mechanisms/zap.js"
import type {Conflation} from "../options/table.js"
import type {ConnectionInfo} from "../pipes/peer.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import {wipe} from "../util/bytes.js"
import {asError} from "../util/errors.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import type {EndpointsState, Reports} from "./protocol.js"
import {type Bridge, RemotePipe} from "./remote-pipe.js"

/** Replays for a socket what its connections on the I/O thread have told its agent. */
export class ReportHandler implements Reports {
  state: EndpointsState = {size: 0, lastName: null, hasGivenUp: true, lastConnectError: undefined}

  readonly #bridge: Bridge
  readonly #owner: ConnectionOwner<Pipe>
  readonly #pipes = new Map<number, RemotePipe>()
  readonly #senders = new Map<number, Sender>()
  /** The events of a close come just after it. */
  #lastClosed: {connection: number; sender: Sender | undefined} | undefined
  readonly #inquiries = new Map<number, {readonly abort: AbortController; denial?: Error}>()

  constructor(bridge: Bridge) {
    this.#bridge = bridge
    this.#owner = bridge.owner
  }

  get fullPipes(): number[] {
    return [...this.#pipes.values()].filter(pipe => pipe.quota.full).map(({id}) => id)
  }

  attached(id: number, name: Buffer | undefined, dials: boolean, maxBytes: number): void {
    const pipe = new RemotePipe(this.#bridge, id, name, dials, maxBytes)
    this.#pipes.set(id, pipe)
    this.#bridge.thread.pipes.set(id, pipe)
    this.#owner.registry.attach(pipe)
  }

  opened(id: number, connection: number, info: ConnectionInfo, conflation: Conflation): void {
    const {thread, id: socket} = this.#bridge
    const pipe = this.#pipes.get(id) ?? this.#lingeringPipe()
    pipe.quota.conflation = conflation
    pipe.connection = connection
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

  closed(connection: number): void {
    const sender = this.#senders.get(connection)
    this.#lastClosed = {connection, sender}
    this.#senders.delete(connection)
    if (sender) this.#owner.registry.disconnected(sender)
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
    this.#bridge.checkLoad()
    thread.tell(socket, "release", id)
  }

  passedOn(pipe: number, total: number, topics: string[] | undefined): void {
    this.#pipes.get(pipe)?.onPassedOn(total, topics)
  }

  authenticate(ticket: number, query: AuthRequest): void {
    const {thread, id: socket} = this.#bridge
    const inquiry: {abort: AbortController; denial?: Error} = {abort: new AbortController()}
    const {signal} = inquiry.abort
    this.#inquiries.set(ticket, inquiry)
    // The authenticator is the user's code, which must not run in the middle of a report.
    void Promise.resolve()
      .then(() => {
        signal.throwIfAborted()
        return this.#owner.authenticate(query, signal)
      })
      .then(
        admission => {
          this.#inquiries.delete(ticket)
          return admission
        },
        (thrown: unknown) => {
          inquiry.denial = asError(thrown)
          return Object.defineProperty(inquiry.denial, "ticket", {
            value: ticket,
            configurable: true,
          })
        },
      )
      .then(verdict => {
        if (query.credentials.mechanism === "PLAIN") wipe(query.credentials.password)
        if (!signal.aborted) thread.tell(socket, "verdict", ticket, verdict)
      })
  }

  withdraw(ticket: number): void {
    this.#inquiries.get(ticket)?.abort.abort()
    this.#inquiries.delete(ticket)
  }

  event(event: Event, connection: number | undefined, error: Error | undefined): void {
    const closed = this.#lastClosed
    const sender =
      closed && closed.connection === connection
        ? closed.sender
        : this.#senders.get(connection ?? 0)
    // The pattern turned that peer away, and the events of a failure follow.
    if (event.type === "handshake" && sender === undefined) return
    // What follows from it is reported next, and a program that acts on the event has to see that.
    if (event.type === "disconnect") this.#bridge.mustSync = true
    this.#restoreDenial("error" in event ? event.error : error)
    this.#owner.report(withDetails(event, {peer: sender?.peer, error}))
  }

  warnOfHandshake(message: string): void {
    this.#owner.warnOfHandshake(message)
  }

  counted(dropped: number, handshakeFailures: number): void {
    this.#owner.counters.dropped += dropped
    this.#owner.counters.handshakeFailures += handshakeFailures
  }

  changed(state: EndpointsState): void {
    this.state = state
  }

  /** The thread has died, and so there will be no report that any of it has ended. */
  abandon(): void {
    for (const ticket of this.#inquiries.keys()) this.withdraw(ticket)
    for (const connection of this.#senders.keys()) this.closed(connection)
    for (const pipe of this.#pipes.keys()) this.detached(pipe)
  }

  /** What an authenticator threw is given back as it was, and not as the copy that has travelled. */
  #restoreDenial(error: Error | undefined): void {
    const ticket = (error?.cause as {ticket?: number} | undefined)?.ticket
    const denial = ticket === undefined ? undefined : this.#inquiries.get(ticket)?.denial
    if (error && denial) error.cause = denial
  }

  /** A closed `connect` has reached its peer at last. We have long forgotten its pipe. */
  #lingeringPipe(): RemotePipe {
    const pipe = new RemotePipe(this.#bridge, 0, undefined, true, Infinity)
    pipe.attached = false
    return pipe
  }
}
