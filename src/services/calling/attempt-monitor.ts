import type {RequestPattern} from "../../patterns/request.js"
import {isSameParty, type Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {nextTurn, soon} from "../../runtime/clock.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {lost, mayAnswerLater, stranded, takeBack} from "./attempts.js"

/** What an attempt is interrupted with when its request never left, and has to be sent afresh. */
export const TAKEN_BACK = Symbol("taken back")

/** Interrupts a Request's attempt as soon as it is known that no reply can come. */
export class AttemptMonitor implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #pattern: RequestPattern
  /** It serves one attempt after another, until it is used. */
  #interrupter = new AbortController()
  #isWatching = false
  #attempts = 0
  #sentBefore = 0
  /** The request need not wait for a peer that is away while another is there. */
  #mayMove = false
  /** Who was at the other end of a connection that has closed under the request. */
  #departed: Peer | undefined
  #isRevoked = false

  constructor(host: ServiceHost, pattern: RequestPattern) {
    this.#host = host
    this.#pattern = pattern
    host.registry.watch(this)
  }

  /** Returns the signal for the attempt's calls. */
  start(mayMove: boolean): AbortSignal {
    if (this.#interrupter.signal.aborted) this.#interrupter = new AbortController()
    this.#isWatching = true
    this.#attempts++
    this.#sentBefore = this.#host.counters.sent
    this.#mayMove = mayMove
    this.#departed = undefined
    this.#isRevoked = false
    this.settle()
    return this.#interrupter.signal
  }

  stop(): void {
    this.#isWatching = false
  }

  interrupt(reason: unknown): void {
    if (this.#isWatching) this.#interrupter.abort(reason)
  }

  connected(): void {
    this.#reviewSoon()
  }

  disconnected({pipe, peer}: Sender): void {
    if (pipe === this.#asked) this.#departed ??= peer
    this.#reviewSoon()
  }

  detached(): void {
    this.#reviewSoon()
  }

  revoked(matches: (sender: Sender) => boolean): void {
    const sender = this.#asked?.sender
    if (this.#departed && sender && matches(sender)) this.#isRevoked = true
    this.#reviewSoon()
  }

  settle(): void {
    if (!this.#isWatching || !this.#host.isOutOfPeers) return
    // Not in this turn, or a program that asks again at once would starve the event loop.
    const attempt = this.#attempts
    nextTurn(() => {
      if (attempt !== this.#attempts || this.#pattern.readable) return
      if (this.#host.isOutOfPeers) this.interrupt(stranded(this.#host))
    })
  }

  /** Until the attempt has sent its request, one that is outstanding is the program's own. */
  get #asked(): Pipe | undefined {
    return this.#host.counters.sent > this.#sentBefore ? this.#pattern.asked : undefined
  }

  #reviewSoon(): void {
    if (this.#isWatching) soon(this.#review.bind(this))
  }

  #review(): void {
    const pipe = this.#asked
    if (pipe === undefined || !this.#isWaiting()) return
    const isLost = this.#isLost(pipe)
    if (!isLost && !this.#shouldMove(pipe)) return
    const neverLeft = takeBack(pipe) > 0
    if (!this.#isWaiting() || !(neverLeft || isLost)) return
    // Otherwise it is for `abandon` to keep a late reply from the next call.
    if (neverLeft || this.#hasNoWayBack(pipe)) this.#pattern.forget()
    if (neverLeft) this.interrupt(TAKEN_BACK)
    else this.interrupt(pipe.sender ? lost(this.#host) : stranded(this.#host))
  }

  #isWaiting(): boolean {
    if (!this.#isWatching || this.#interrupter.signal.aborted) return false
    return !this.#host.isClosed && this.#asked !== undefined && !this.#pattern.readable
  }

  #isLost(pipe: Pipe): boolean {
    const departed = this.#departed
    if (!pipe.attached || this.#isRevoked) return true
    if (departed === undefined) return false
    const {peer} = pipe.sender as Sender
    return !mayAnswerLater(this.#host, departed) || !isSameParty(departed, peer)
  }

  #shouldMove(pipe: Pipe): boolean {
    return (
      this.#mayMove && this.#host.registry.peers.size > 0 && !this.#host.registry.isConnected(pipe)
    )
  }

  #hasNoWayBack(pipe: Pipe): boolean {
    const {sender} = pipe
    if (sender === undefined) return true
    return (
      pipe.dials &&
      !this.#host.registry.isConnected(pipe) &&
      !mayAnswerLater(this.#host, sender.peer)
    )
  }
}
