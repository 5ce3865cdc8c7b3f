import {RoundRobin} from "../../patterns/policies/round-robin.js"
import {isSamePrincipal, type Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {EMPTY} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {type PeerWatcher, type ServiceHost, unlessThreadDied} from "../host.js"
import {mayAnswerLater} from "./attempts.js"
import type {Load} from "./balancer.js"
import {RequestIds} from "./request-ids.js"
import {countDropped} from "../../pipes/counters.js"

/** One pipe of a Dealer, with the requests that are out on it. */
interface PipeRequests<Call> {
  /** The peer that the requests were sent to. */
  peer: Peer
  readonly calls: Map<number, Call>
  isRevoked: boolean
}

export interface OutstandingRequest {
  readonly pipe: Pipe
  readonly serial: number
}

export interface TrackerHandler<Call> {
  /** Called from a PeerWatcher callback. The handler must call `checkChangedPipes` afterwards. */
  onChange(): void
  /** No reply to this request can come any more. */
  onLost(call: Call, wasUnsent: boolean): void
}

/** Tracks which of a Dealer's requests are with which peer, and whether it can still answer them. */
export class RequestTracker<Call> implements PeerWatcher, Load {
  readonly ids = new RequestIds()
  /**
   * Unlike the socket's `send`, a request goes only to a connected peer. So it does not wait for one
   * that is down while another is up.
   */
  readonly rotation = new RoundRobin()
  total = 0

  readonly #host: ServiceHost
  readonly #handler: TrackerHandler<Call>
  readonly #byPipe = new Map<Pipe, PipeRequests<Call>>()
  /** Pipes whose connection has changed. They take no request until they have been checked. */
  readonly #changed = new Set<Pipe>()

  constructor(host: ServiceHost, handler: TrackerHandler<Call>) {
    this.#host = host
    this.#handler = handler
    for (const pipe of host.registry.pipes)
      if (host.registry.isConnected(pipe)) this.connected(pipe.sender as Sender)
    host.registry.watch(this)
  }

  on(pipe: Pipe): number {
    return this.#byPipe.get(pipe)?.calls.size ?? 0
  }

  /** Writes to the pipe whose turn it is. */
  send(call: Call, body: Frames): OutstandingRequest {
    const pipe = this.rotation.take() as Pipe
    const {calls} = this.#byPipe.get(pipe) as PipeRequests<Call>
    let serial
    do serial = this.ids.next()
    while (calls.has(serial))
    calls.set(serial, call)
    this.total++
    pipe.write([this.ids.frameOf(serial), EMPTY, ...body])
    return {pipe, serial}
  }

  /** The call that is waiting for this sender to answer the request with this serial number. */
  find(serial: number | undefined, {pipe, peer}: Sender): Call | undefined {
    const requests = this.#byPipe.get(pipe)
    if (requests === undefined || serial === undefined || requests.isRevoked) return undefined
    const wasAsked = peer === requests.peer || isSamePrincipal(peer, requests.peer)
    return wasAsked ? requests.calls.get(serial) : undefined
  }

  callOf({pipe, serial}: OutstandingRequest): Call | undefined {
    return this.#byPipe.get(pipe)?.calls.get(serial)
  }

  *calls(): IterableIterator<Call> {
    for (const {calls} of this.#byPipe.values()) yield* calls.values()
  }

  /** Returns whether the request was still outstanding. */
  forget({pipe, serial}: OutstandingRequest): boolean {
    const wasOutstanding = this.#byPipe.get(pipe)?.calls.delete(serial) ?? false
    if (wasOutstanding) this.total--
    return wasOutstanding
  }

  checkChangedPipes(): void {
    for (const pipe of this.#changed) {
      const requests = this.#byPipe.get(pipe) as PipeRequests<Call>
      this.#changed.delete(pipe)
      if (requests.calls.size > 0 && !this.#mayStillAnswer(pipe, requests))
        this.#clear(pipe, requests)
      // Waiting for the I/O thread may have marked the pipe as changed again. The loop revisits it.
      if (this.#changed.has(pipe)) continue
      requests.peer = (pipe.sender as Sender).peer
      requests.isRevoked = false
      if (pipe.attached) this.onRoom(pipe)
      else this.#byPipe.delete(pipe)
    }
  }

  connected({pipe, peer}: Sender): void {
    if (this.#byPipe.has(pipe)) {
      this.#markChanged(pipe)
    } else {
      this.#byPipe.set(pipe, {peer, calls: new Map(), isRevoked: false})
      pipe.markCalls(this.ids.prefix)
      this.rotation.add(pipe)
    }
  }

  disconnected({pipe}: Sender): void {
    this.#markChanged(pipe)
  }

  detached(pipe: Pipe): void {
    this.#markChanged(pipe)
  }

  *senders(): IterableIterator<Sender> {
    for (const [pipe, {calls}] of this.#byPipe) if (calls.size > 0) yield pipe.sender as Sender
  }

  revoked(matches: (sender: Sender) => boolean): void {
    for (const [pipe, requests] of this.#byPipe) {
      if (!matches(pipe.sender as Sender)) continue
      requests.isRevoked = true
      this.#markChanged(pipe)
    }
  }

  onRoom(pipe: Pipe): void {
    const isChecked = this.#byPipe.has(pipe) && !this.#changed.has(pipe)
    if (isChecked && this.#host.registry.isConnected(pipe)) this.rotation.add(pipe)
  }

  #markChanged(pipe: Pipe): void {
    if (!this.#byPipe.has(pipe)) return
    this.rotation.remove(pipe)
    this.#changed.add(pipe)
    this.#handler.onChange()
  }

  #mayStillAnswer(pipe: Pipe, {peer, isRevoked}: PipeRequests<Call>): boolean {
    if (!pipe.attached || isRevoked) return false
    return mayAnswerLater(this.#host, peer) && isSamePrincipal(peer, (pipe.sender as Sender).peer)
  }

  #clear(pipe: Pipe, requests: PipeRequests<Call>): void {
    const unsent = new Set(unlessThreadDied(() => pipe.takeCalls()))
    const lost = [...requests.calls]
    requests.calls.clear()
    this.total -= lost.length
    countDropped(this.#host.counters, "the peer left before these calls were sent", unsent.size)
    for (const [serial, call] of lost) this.#handler.onLost(call, unsent.has(serial))
  }
}
