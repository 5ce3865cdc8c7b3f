import {isGenerated} from "../../core/patterns/policies/routes.js"
import type {Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import type {Timer} from "../../platform/node/clock.js"
import type {PeerWatcher, ServiceHost} from "../../core/host.js"
import type {ServedCall} from "./served-call.js"

/** How long a client with its own routing id has to reconnect and still get its replies. */
const RECONNECT_GRACE = 1000

/** The calls whose handlers are running, by client. It cancels those that no answer could reach. */
export class RunningCalls implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #calls = new Map<Pipe, Set<ServedCall>>()
  /** The clients among them that are connected. */
  readonly #busy = new Set<Pipe>()
  /** Those that have left and may come back, each with its timer while it is away. */
  readonly #departed = new Map<Pipe, Timer | undefined>()

  constructor(host: ServiceHost) {
    this.#host = host
  }

  /** How many connected clients have no handler running. */
  get idleClients(): number {
    return this.#host.registry.peers.size - this.#busy.size
  }

  add(call: ServedCall): void {
    const {pipe} = call
    const calls = this.#calls.get(pipe)
    if (calls) calls.add(call)
    else this.#calls.set(pipe, new Set<ServedCall>().add(call))
    if (pipe.isConnected) this.#busy.add(pipe)
    else if (!pipe.attached) this.#checkForReturn(pipe)
  }

  remove(call: ServedCall): void {
    const {pipe} = call
    const calls = this.#calls.get(pipe)
    if (calls?.delete(call) && calls.size > 0) return
    this.#calls.delete(pipe)
    this.#busy.delete(pipe)
    this.#departed.get(pipe)?.cancel()
    this.#departed.delete(pipe)
  }

  /** The call's own pipe is not checked for room: it had some when the handler started. */
  routeFor({pipe}: ServedCall): Pipe | undefined {
    if (pipe.attached) return pipe
    const successor = this.#successorOf(pipe)
    return successor?.hasRoom && isSameParty(pipe, successor) ? successor : undefined
  }

  connected({pipe}: PeerConnection): void {
    if (this.#calls.has(pipe)) this.#busy.add(pipe)
    for (const departed of this.#departed.keys()) this.#checkForReturn(departed)
  }

  disconnected({pipe}: PeerConnection): void {
    this.#busy.delete(pipe)
  }

  detached(pipe: Pipe): void {
    this.#busy.delete(pipe)
    for (const [departed, timer] of this.#departed) if (!timer) this.#checkForReturn(departed)
    if (this.#calls.has(pipe)) this.#checkForReturn(pipe)
  }

  *connections(): IterableIterator<PeerConnection> {
    for (const calls of this.#calls.values()) for (const {sender} of calls) yield sender
  }

  revoked(matches: (sender: PeerConnection) => boolean): void {
    for (const calls of this.#calls.values())
      for (const call of calls)
        if (matches(call.sender)) call.cancel("the client was revoked or disconnected")
  }

  closed(): void {
    for (const pipe of this.#calls.keys()) this.#cancel(pipe, "the socket was closed")
  }

  /** Only a Router knows a client again, and only by an id of the client's own. */
  #stableIdOf({routingId}: Pipe): Buffer | undefined {
    return routingId && !isGenerated(routingId) ? routingId : undefined
  }

  /** The connection that has its routing id now. */
  #successorOf(pipe: Pipe): Pipe | undefined {
    const id = this.#stableIdOf(pipe)
    const successor = id && this.#host.pattern.recipients?.(id).at(0)
    return successor?.connection && successor
  }

  #checkForReturn(pipe: Pipe): void {
    const successor = this.#successorOf(pipe)
    const timer = this.#departed.get(pipe)
    if (this.#host.isClosed || this.#stableIdOf(pipe) === undefined) {
      this.#cancel(pipe, "the client has gone")
    } else if (successor === undefined) {
      const giveUp = this.#cancel.bind(this, pipe, "the client has gone")
      this.#departed.set(pipe, timer ?? this.#host.catchUp.timeout(RECONNECT_GRACE, giveUp))
    } else if (isSameParty(pipe, successor)) {
      timer?.cancel()
      this.#departed.set(pipe, undefined)
    } else {
      this.#cancel(pipe, "another party has taken the client's routing id")
    }
  }

  #cancel(pipe: Pipe, why: string): void {
    this.#departed.get(pipe)?.cancel()
    this.#departed.delete(pipe)
    for (const call of this.#calls.get(pipe) ?? []) call.cancel(why)
  }
}

function isSameParty(a: Pipe, b: Pipe): boolean {
  return a.connection?.principal === b.connection?.principal
}
