import type {RequestPattern} from "../../patterns/request.js"
import {isSamePrincipal, type Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {nextTurn, inMicrotask} from "../../runtime/clock.js"
import type {CallFailure, ServiceCommand} from "../../zmtp/extension.js"
import {errorFor} from "../service-error.js"
import {type PeerWatcher, type ServiceHost, unlessThreadDied} from "../host.js"
import {connectionLostError, mayAnswerLater, noPeersError} from "./attempts.js"
import type {Balancer} from "./balancer.js"

/** The abort reason when a request was retracted before it was sent, and has to be sent again. */
export const RETRACTED = Symbol("taken back")

/** Interrupts a Request's attempt as soon as it is known that no reply can come. */
export class AttemptMonitor implements PeerWatcher {
  /** Set if the peer has failed the attempt. */
  failure: (CallFailure & {readonly sender: Sender}) | undefined
  readonly #host: ServiceHost
  readonly #pattern: RequestPattern
  readonly #balancer: Balancer
  /** Reused from one attempt to the next, until it is aborted. */
  #controller = new AbortController()
  #isWatching = false
  #attempts = 0
  #sentBefore = 0
  /** The peer whose connection closed while the request was outstanding. */
  #disconnectedPeer: Peer | undefined
  #isRevoked = false

  constructor(host: ServiceHost, pattern: RequestPattern, balancer: Balancer) {
    this.#balancer = balancer
    this.#host = host
    this.#pattern = pattern
    host.registry.watch(this)
  }

  /** Returns the signal for the attempt's calls. */
  start(): AbortSignal {
    if (this.#controller.signal.aborted) this.#controller = new AbortController()
    this.#isWatching = true
    this.#attempts++
    this.#sentBefore = this.#host.counters.sent
    this.failure = undefined
    this.#disconnectedPeer = undefined
    this.#isRevoked = false
    this.onBatchEnd()
    return this.#controller.signal
  }

  stop(): void {
    this.#isWatching = false
  }

  interrupt(reason: unknown): void {
    if (this.#isWatching) this.#controller.abort(reason)
  }

  connected(): void {
    this.#checkSoon()
  }

  disconnected({pipe, peer}: Sender): void {
    if (pipe === this.#awaitedPipe) this.#disconnectedPeer ??= peer
    this.#checkSoon()
  }

  detached(): void {
    this.#checkSoon()
  }

  senders(): Sender[] {
    const sender = this.#isWatching ? this.#awaitedPipe?.sender : undefined
    return sender ? [sender] : []
  }

  revoked(matches: (sender: Sender) => boolean): void {
    const sender = this.#awaitedPipe?.sender
    if (this.#disconnectedPeer && sender && matches(sender)) this.#isRevoked = true
    this.#checkSoon()
  }

  onCommand(sender: Sender, command: ServiceCommand): void {
    if (
      command.name !== "FAIL" ||
      !this.#isWaiting() ||
      !this.#pattern.awaitsCall(sender.pipe, command.call)
    )
      return
    this.failure = {...command, sender}
    this.#pattern.forget()
    this.interrupt(errorFor(command))
  }

  onBatchEnd(): void {
    if (!this.#isWatching || !this.#isOutOfPeers) return
    // Not in this turn, or a program that asks again at once would starve the event loop.
    const attempt = this.#attempts
    nextTurn(() => {
      if (attempt !== this.#attempts || this.#pattern.readable) return
      if (this.#isOutOfPeers) this.interrupt(noPeersError(this.#host))
    })
  }

  /**
   * The pipe that has this attempt's request. An earlier request, made with `send`, does not count.
   */
  get #awaitedPipe(): Pipe | undefined {
    return this.#host.counters.sent > this.#sentBefore ? this.#pattern.awaitedPipe : undefined
  }

  get #isOutOfPeers(): boolean {
    const {isOutOfPeers, isDraining, registry} = this.#host
    const pipe = this.#awaitedPipe
    return (
      isOutOfPeers || (isDraining && !(pipe ? registry.isConnected(pipe) : this.#pattern.writable))
    )
  }

  #checkSoon(): void {
    if (this.#isWatching) inMicrotask(this.#check.bind(this))
  }

  #check(): void {
    const pipe = this.#awaitedPipe
    if (pipe === undefined || !this.#isWaiting()) return
    const isLost = this.#isLost(pipe)
    if (!isLost && !this.#shouldFailOver(pipe)) return
    const wasUnsent = Boolean(unlessThreadDied(() => pipe.dropQueued()))
    if (!this.#isWaiting() || !(wasUnsent || isLost)) return
    // Otherwise it is for `abandon` to keep a late reply from the next call.
    if (wasUnsent || this.#isReplyImpossible(pipe)) this.#pattern.forget()
    if (wasUnsent) this.interrupt(RETRACTED)
    else this.interrupt(pipe.sender ? connectionLostError(this.#host) : noPeersError(this.#host))
  }

  #isWaiting(): boolean {
    if (!this.#isWatching || this.#controller.signal.aborted) return false
    return !this.#host.isClosed && this.#awaitedPipe !== undefined && !this.#pattern.readable
  }

  #isLost(pipe: Pipe): boolean {
    const disconnectedPeer = this.#disconnectedPeer
    if (!pipe.attached || this.#isRevoked) return true
    if (disconnectedPeer === undefined) return false
    const {peer} = pipe.sender as Sender
    return !mayAnswerLater(this.#host, disconnectedPeer) || !isSamePrincipal(disconnectedPeer, peer)
  }

  #shouldFailOver(pipe: Pipe): boolean {
    return !this.#host.registry.isConnected(pipe) && this.#balancer.hasCandidates
  }

  #isReplyImpossible(pipe: Pipe): boolean {
    const {sender} = pipe
    if (sender === undefined) return true
    return (
      pipe.setup.dials &&
      !this.#host.registry.isConnected(pipe) &&
      !mayAnswerLater(this.#host, sender.peer)
    )
  }
}
