import type {RoundRobin} from "../../patterns/policies/round-robin.js"
import type {Pipe} from "../../pipes/pipe.js"
import {now} from "../../runtime/clock.js"
import type {ServiceHost} from "../host.js"
import type {RetryState} from "./retry.js"

/** After this many timeouts in a row, a peer is passed over. */
const MAX_TIMEOUTS = 3
/** It then gets one call this often, to see whether it has recovered. */
const PROBE_INTERVAL = 3000

/** Each reason not to choose a peer outweighs all those before it together. */
const COSTS = {overloaded: 1, unresponsive: 2, tried: 4, disconnected: 16}

/** A Dealer's unanswered calls. */
export interface Load {
  readonly total: number
  on(pipe: Pipe): number
}

/**
 * Chooses the peer for each attempt: in turn, but past those that are slow or do not answer. The
 * peer with the fewest unanswered calls would be a bad choice, since it may be one that fails at once.
 */
export class Balancer {
  readonly #host: ServiceHost
  readonly #rotation: RoundRobin
  readonly #load: Load | undefined
  readonly #timeouts = new WeakMap<Pipe, {count: number; probeAt: number}>()

  constructor(host: ServiceHost, rotation: RoundRobin, load?: Load) {
    this.#host = host
    this.#rotation = rotation
    this.#load = load
  }

  /** The pipes that a call could go to now, if they have room. */
  *candidates(): IterableIterator<Pipe> {
    const {registry} = this.#host
    for (const pipe of registry.pipes)
      if (pipe.isEligible && !pipe.withholdsReplies && registry.isConnected(pipe)) yield pipe
  }

  get hasCandidates(): boolean {
    return this.candidates().next().done !== true
  }

  /** Gives the rotation's turn to the best pipe, and returns it. */
  choose(retries: RetryState | undefined): Pipe | undefined {
    const rotation = this.#rotation
    if (rotation.size > 1) rotation.skipTo(pipe => this.#cost(pipe, retries))
    const pipe = rotation.peek()
    if (pipe?.withholdsReplies) return undefined
    const timeouts = pipe && this.#timeouts.get(pipe)
    if (timeouts) timeouts.probeAt = now() + PROBE_INTERVAL
    return pipe
  }

  onAnswer(pipe: Pipe): void {
    this.#timeouts.delete(pipe)
  }

  onTimeout(pipe: Pipe): void {
    const count = (this.#timeouts.get(pipe)?.count ?? 0) + 1
    this.#timeouts.set(pipe, {count, probeAt: now() + PROBE_INTERVAL})
  }

  #cost(pipe: Pipe, retries: RetryState | undefined): number {
    if (pipe.withholdsReplies) return Infinity
    const recency = retries?.recency(pipe) ?? 0
    return (
      (this.#isOverloaded(pipe) ? COSTS.overloaded : 0) +
      (this.#isUnresponsive(pipe) ? COSTS.unresponsive : 0) +
      (recency > 0 ? COSTS.tried * (1 + recency) : 0) +
      (this.#host.registry.isConnected(pipe) ? 0 : COSTS.disconnected)
    )
  }

  #isOverloaded(pipe: Pipe): boolean {
    const load = this.#load
    return load !== undefined && load.on(pipe) > (1.5 * load.total) / this.#rotation.size + 2
  }

  #isUnresponsive(pipe: Pipe): boolean {
    const timeouts = this.#timeouts.get(pipe)
    return timeouts !== undefined && timeouts.count >= MAX_TIMEOUTS && now() < timeouts.probeAt
  }
}
