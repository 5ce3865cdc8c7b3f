import {now} from "../../platform/node/clock.js"
import type {Call} from "./call.js"
import type {Callee} from "./callee.js"

/** After this many timeouts in a row, a peer gets only one call in each interval. */
const MAX_TIMEOUTS = 3
const PROBE_INTERVAL = 3000

/**
 * Each failure adds one to a peer's score, and each success leaves this fraction of it. From FAILING
 * up, the peer has to let the others have a round first, and then more rounds.
 */
const DECAY = 0.8
const FAILING = 3
const MAX_SCORE = 12

/** Each reason not to choose a peer outweighs all those before it together. An unanswered call costs 1. */
const COSTS = {failing: 2 ** 20, unresponsive: 2 ** 21, tried: 2 ** 22}

interface Health {
  timeouts: number
  probeAt: number
  score: number
  /** The number of the last call that it was given. */
  lastTurn: number
}

/**
 * Chooses the peer with the fewest unanswered calls, and takes turns among equals. One that fails at
 * once would always have the fewest, so it is held to its share.
 */
export class Balancer {
  /** The one that has waited longest for a call is first. */
  readonly #callees = new Map<Callee, Health>()
  #turn = 0

  add(callee: Callee): void {
    this.#callees.set(callee, {timeouts: 0, probeAt: 0, score: 0, lastTurn: 0})
  }

  remove(callee: Callee): void {
    this.#callees.delete(callee)
  }

  /** Whether any peer that may be given calls passes the test. */
  some(test: (callee: Callee) => boolean = () => true): boolean {
    for (const callee of this.#callees.keys()) if (callee.isCandidate && test(callee)) return true
    return false
  }

  choose(call: Call): Callee | undefined {
    let best: Callee | undefined
    let least = Infinity
    for (const [callee, health] of this.#callees) {
      if (!callee.isCandidate) continue
      const cost = this.#cost(callee, health, call)
      if (cost >= least || !callee.hasRoomFor(call) || !callee.accepts(call)) continue
      ;[best, least] = [callee, cost]
      if (cost === 0) break
    }
    if (best) this.#giveTurn(best)
    return best
  }

  onOutcome(callee: Callee, outcome: "reply" | "failure" | "timeout"): void {
    const health = this.#callees.get(callee)
    if (health === undefined) return
    health.timeouts = outcome === "timeout" ? health.timeouts + 1 : 0
    if (outcome === "timeout") health.probeAt = now() + PROBE_INTERVAL
    else if (outcome === "failure") health.score = Math.min(health.score + 1, MAX_SCORE)
    else health.score *= DECAY
  }

  #cost(callee: Callee, {timeouts, probeAt, score, lastTurn}: Health, call: Call): number {
    const rounds = score - FAILING + 1
    const isFailing = rounds >= 1 && this.#turn + 1 - lastTurn < rounds * this.#callees.size
    const isUnresponsive = timeouts >= MAX_TIMEOUTS && now() < probeAt
    return (
      callee.calls.size +
      (isFailing ? COSTS.failing : 0) +
      (isUnresponsive ? COSTS.unresponsive : 0) +
      COSTS.tried * call.recency(callee.pipe)
    )
  }

  #giveTurn(callee: Callee): void {
    const health = this.#callees.get(callee) as Health
    health.lastTurn = ++this.#turn
    if (health.timeouts > 0) health.probeAt = now() + PROBE_INTERVAL
    if (this.#callees.size === 1) return
    this.#callees.delete(callee)
    this.#callees.set(callee, health)
  }
}
