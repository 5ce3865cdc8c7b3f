import {RoundRobin} from "../../patterns/policies/round-robin.js"
import {isSamePrincipal, type Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {EMPTY} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {mayAnswerLater, retractQueued, type TriedPeers} from "./attempts.js"
import {RequestIds} from "./request-ids.js"

/** One pipe of a Dealer, with the requests that are out on it. */
interface PipeRequests<Call> {
  readonly pipe: Pipe
  /** The peer that the requests were sent to. */
  peer: Peer
  readonly requests: Map<number, OutstandingRequest<Call>>
  /** How many have been written since its queue was last known to be empty. */
  written: number
  isRevoked: boolean
}

export interface OutstandingRequest<Call> {
  readonly call: Call
  readonly pipeRequests: PipeRequests<Call>
  readonly serial: number
  /** Its position among the requests written to the pipe, from 1. */
  readonly position: number
}

export interface TrackerHandler<Call> {
  /** Called from a PeerWatcher callback. The handler must call `checkChangedPipes` afterwards. */
  onChange(): void
  /** No reply to this request can come any more. */
  onLost(call: Call, wasUnsent: boolean): void
}

/**
 * Chooses the peer for each of a Dealer's requests, and tracks whether it can still answer. Unlike
 * the socket's `send`, it writes only to connected peers. So a request does not wait for a peer
 * that is down while another is up. Nor does it stay queued and run long after its caller has given
 * up, unless the program has also used the socket's `send`.
 */
export class RequestTracker<Call> implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #handler: TrackerHandler<Call>
  readonly #ids = new RequestIds()
  readonly #byPipe = new Map<Pipe, PipeRequests<Call>>()
  readonly #usable = new RoundRobin()
  /**
   * Pipes whose connection state has changed. They take no request until they have been checked.
   */
  readonly #changed = new Set<PipeRequests<Call>>()
  #written = 0

  constructor(host: ServiceHost, handler: TrackerHandler<Call>) {
    this.#host = host
    this.#handler = handler
    for (const pipe of host.registry.pipes)
      if (host.registry.isConnected(pipe)) this.connected(pipe.sender as Sender)
    host.registry.watch(this)
  }

  /** Writes to the peer whose turn it is, or to the one least recently `tried`, if any has room. */
  send(
    call: Call,
    body: Frames,
    tried: TriedPeers | undefined,
  ): OutstandingRequest<Call> | undefined {
    if (tried !== undefined) this.#usable.skipTo(pipe => tried.recency(pipe))
    const pipe = this.#usable.take()
    if (pipe === undefined) return undefined
    const pipeRequests = this.#byPipe.get(pipe) as PipeRequests<Call>
    let serial
    do serial = this.#ids.next()
    while (pipeRequests.requests.has(serial))
    const request = {call, pipeRequests, serial, position: ++pipeRequests.written}
    pipeRequests.requests.set(serial, request)
    this.#written++
    this.#host.counters.sent++
    pipe.write([this.#ids.frameOf(serial), EMPTY, ...body])
    return request
  }

  /** The call that is waiting for a reply with this id, from this sender. */
  find(id: Buffer, {pipe, peer}: Sender): Call | undefined {
    const pipeRequests = this.#byPipe.get(pipe)
    const serial = this.#ids.serialOf(id)
    if (pipeRequests === undefined || serial === undefined || pipeRequests.isRevoked)
      return undefined
    const wasAsked = peer === pipeRequests.peer || isSamePrincipal(peer, pipeRequests.peer)
    return wasAsked ? pipeRequests.requests.get(serial)?.call : undefined
  }

  *calls(): IterableIterator<Call> {
    for (const {requests} of this.#byPipe.values())
      for (const {call} of requests.values()) yield call
  }

  forget({pipeRequests, serial}: OutstandingRequest<Call>): void {
    pipeRequests.requests.delete(serial)
    // Everything still queued for a disconnected peer is now stale.
    if (pipeRequests.requests.size === 0 && !this.#host.registry.isConnected(pipeRequests.pipe))
      this.#markChanged(pipeRequests.pipe)
  }

  checkChangedPipes(): void {
    for (const pipeRequests of this.#changed) {
      const {pipe} = pipeRequests
      this.#changed.delete(pipeRequests)
      if (pipeRequests.written > 0 && !this.#mayStillBeAnswered(pipeRequests))
        this.#clear(pipeRequests)
      // Waiting for the I/O thread may have marked the pipe as changed again. The loop revisits it.
      if (this.#changed.has(pipeRequests)) continue
      pipeRequests.peer = (pipe.sender as Sender).peer
      pipeRequests.isRevoked = false
      if (pipe.attached) this.onRoom(pipe)
      else this.#byPipe.delete(pipe)
    }
  }

  connected({pipe, peer}: Sender): void {
    if (this.#byPipe.has(pipe)) {
      this.#markChanged(pipe)
    } else {
      this.#byPipe.set(pipe, {pipe, peer, requests: new Map(), written: 0, isRevoked: false})
      this.#usable.add(pipe)
    }
  }

  disconnected({pipe}: Sender): void {
    this.#markChanged(pipe)
  }

  detached(pipe: Pipe): void {
    this.#markChanged(pipe)
  }

  revoked(matches: (sender: Sender) => boolean): void {
    for (const [pipe, pipeRequests] of this.#byPipe) {
      if (!matches(pipe.sender as Sender)) continue
      pipeRequests.isRevoked = true
      this.#markChanged(pipe)
    }
  }

  onRoom(pipe: Pipe): void {
    const pipeRequests = this.#byPipe.get(pipe)
    if (pipeRequests && !this.#changed.has(pipeRequests) && this.#host.registry.isConnected(pipe))
      this.#usable.add(pipe)
  }

  #markChanged(pipe: Pipe): void {
    const pipeRequests = this.#byPipe.get(pipe)
    if (pipeRequests === undefined) return
    this.#usable.remove(pipe)
    this.#changed.add(pipeRequests)
    this.#handler.onChange()
  }

  #mayStillBeAnswered({pipe, peer, requests, isRevoked}: PipeRequests<Call>): boolean {
    if (!pipe.attached || isRevoked || requests.size === 0) return false
    return mayAnswerLater(this.#host, peer) && isSamePrincipal(peer, (pipe.sender as Sender).peer)
  }

  #clear(pipeRequests: PipeRequests<Call>): void {
    // A queue can only be emptied whole, and messages from the socket's `send` must stay in it.
    const isAllOurs = this.#host.counters.sent === this.#written
    const lastSent = pipeRequests.written - (isAllOurs ? retractQueued(pipeRequests.pipe) : 0)
    const requests = [...pipeRequests.requests.values()]
    pipeRequests.requests.clear()
    pipeRequests.written = 0
    for (const {call, position} of requests) this.#handler.onLost(call, position > lastSent)
  }
}
