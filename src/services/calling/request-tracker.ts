import {RoundRobin} from "../../patterns/policies/round-robin.js"
import {isSameParty, type Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {EMPTY} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {mayAnswerLater, takeBack, type TriedPeers} from "./attempts.js"
import {RequestIds} from "./request-ids.js"

/** One pipe of a Dealer, with the requests that are out on it. */
interface PipeRequests<Call> {
  readonly pipe: Pipe
  /** Who was asked. */
  peer: Peer
  readonly requests: Map<number, Outstanding<Call>>
  /** How many have been written since its queue was last known to be empty. */
  written: number
  isRevoked: boolean
}

export interface Outstanding<Call> {
  readonly call: Call
  readonly line: PipeRequests<Call>
  readonly serial: number
  /** Its place among those written to the line, from 1. */
  readonly place: number
}

export interface TrackerHandler<Call> {
  /** Comes from inside a hook, and asks for `review` to be called afterwards. */
  onChange(): void
  /** No reply to this request can come any more. */
  onLost(call: Call, neverLeft: boolean): void
}

/**
 * Which peer a Dealer asks, and whether that peer can still answer. Unlike `send`, it writes only to
 * peers that are connected. So a request does not wait for one that is down while another is up, and
 * is not left behind in that one's queue to run when its caller has long given up, unless the
 * socket has used `send` too.
 */
export class RequestTracker<Call> implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #handler: TrackerHandler<Call>
  readonly #ids = new RequestIds()
  readonly #lines = new Map<Pipe, PipeRequests<Call>>()
  readonly #usable = new RoundRobin()
  /** Something has happened to these, and they take no request until it has been looked into. */
  readonly #unsettled = new Set<PipeRequests<Call>>()
  #written = 0

  constructor(host: ServiceHost, handler: TrackerHandler<Call>) {
    this.#host = host
    this.#handler = handler
    for (const pipe of host.registry.pipes)
      if (host.registry.isConnected(pipe)) this.connected(pipe.sender as Sender)
    host.registry.watch(this)
  }

  /** Writes to the peer whose turn it is, or to the one least recently `tried`, if any has room. */
  ask(call: Call, body: Frames, tried: TriedPeers | undefined): Outstanding<Call> | undefined {
    if (tried !== undefined) this.#usable.skipTo(pipe => tried.recency(pipe))
    const pipe = this.#usable.take()
    if (pipe === undefined) return undefined
    const line = this.#lines.get(pipe) as PipeRequests<Call>
    let serial
    do serial = this.#ids.next()
    while (line.requests.has(serial))
    const request = {call, line, serial, place: ++line.written}
    line.requests.set(serial, request)
    this.#written++
    this.#host.counters.sent++
    pipe.write([this.#ids.frameOf(serial), EMPTY, ...body])
    return request
  }

  /** The call that is waiting for a reply with this id, from this sender. */
  find(id: Buffer, {pipe, peer}: Sender): Call | undefined {
    const line = this.#lines.get(pipe)
    const serial = this.#ids.serialOf(id)
    if (line === undefined || serial === undefined || line.isRevoked) return undefined
    const wasAsked = peer === line.peer || isSameParty(peer, line.peer)
    return wasAsked ? line.requests.get(serial)?.call : undefined
  }

  *calls(): IterableIterator<Call> {
    for (const {requests} of this.#lines.values())
      for (const {call} of requests.values()) yield call
  }

  forget({line, serial}: Outstanding<Call>): void {
    line.requests.delete(serial)
    // What is still queued for a peer that is away is now stale, all of it.
    if (line.requests.size === 0 && !this.#host.registry.isConnected(line.pipe))
      this.#unsettle(line.pipe)
  }

  review(): void {
    for (const line of this.#unsettled) {
      const {pipe} = line
      this.#unsettled.delete(line)
      if (line.written > 0 && !this.#isWorthKeeping(line)) this.#clear(line)
      // The I/O thread may have brought more news meanwhile, and then the line comes round again.
      if (this.#unsettled.has(line)) continue
      line.peer = (pipe.sender as Sender).peer
      line.isRevoked = false
      if (pipe.attached) this.onRoom(pipe)
      else this.#lines.delete(pipe)
    }
  }

  connected({pipe, peer}: Sender): void {
    if (this.#lines.has(pipe)) {
      this.#unsettle(pipe)
    } else {
      this.#lines.set(pipe, {pipe, peer, requests: new Map(), written: 0, isRevoked: false})
      this.#usable.add(pipe)
    }
  }

  disconnected({pipe}: Sender): void {
    this.#unsettle(pipe)
  }

  detached(pipe: Pipe): void {
    this.#unsettle(pipe)
  }

  revoked(matches: (sender: Sender) => boolean): void {
    for (const [pipe, line] of this.#lines) {
      if (!matches(pipe.sender as Sender)) continue
      line.isRevoked = true
      this.#unsettle(pipe)
    }
  }

  onRoom(pipe: Pipe): void {
    const line = this.#lines.get(pipe)
    if (line && !this.#unsettled.has(line) && this.#host.registry.isConnected(pipe))
      this.#usable.add(pipe)
  }

  #unsettle(pipe: Pipe): void {
    const line = this.#lines.get(pipe)
    if (line === undefined) return
    this.#usable.remove(pipe)
    this.#unsettled.add(line)
    this.#handler.onChange()
  }

  #isWorthKeeping({pipe, peer, requests, isRevoked}: PipeRequests<Call>): boolean {
    if (!pipe.attached || isRevoked || requests.size === 0) return false
    return mayAnswerLater(this.#host, peer) && isSameParty(peer, (pipe.sender as Sender).peer)
  }

  #clear(line: PipeRequests<Call>): void {
    // A queue can only be emptied whole, and what `send` has put there is not ours to take.
    const isAllOurs = this.#host.counters.sent === this.#written
    const lastToLeave = line.written - (isAllOurs ? takeBack(line.pipe) : 0)
    const requests = [...line.requests.values()]
    line.requests.clear()
    line.written = 0
    for (const {call, place} of requests) this.#handler.onLost(call, place > lastToLeave)
  }
}
