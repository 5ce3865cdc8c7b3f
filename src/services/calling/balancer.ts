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

  /** Undefined if the call has to wait. It waits for a better peer rather than go to an unhealthy one. */
  choose(call: Call): Callee | undefined {
    let best: Callee | undefined
    let [least, leastOfFull, isHealthy] = [Infinity, Infinity, true]
    for (const [callee, health] of this.#callees) {
      if (!callee.isCandidate) continue
      const recency = call.recency(callee.pipe)
      const illness = this.#illness(health, recency > 0)
      const rank = illness + COSTS.tried * recency
      if (rank + callee.calls.size >= least || !callee.accepts(call)) continue
      if (!callee.hasRoomFor(call)) leastOfFull = Math.min(leastOfFull, rank + callee.calls.size)
      else [best, least, isHealthy] = [callee, rank + callee.calls.size, illness === 0]
      if (least === 0) break
    }
    if (best === undefined || (!isHealthy && leastOfFull < least - best.calls.size))
      return undefined
    this.#giveTurn(best)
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

  /** A peer that is failing gets its turns from calls that it has not failed yet. */
  #illness({timeouts, probeAt, score, lastTurn}: Health, hasTried: boolean): number {
    const rounds = score - FAILING + 1
    const hasTurn = !hasTried && this.#turn + 1 - lastTurn >= rounds * this.#callees.size
    const isUnresponsive = timeouts >= MAX_TIMEOUTS && now() < probeAt
    return (rounds >= 1 && !hasTurn ? COSTS.failing : 0) + (isUnresponsive ? COSTS.unresponsive : 0)
  }

  #giveTurn(callee: Callee): void {
    const health = this.#callees.get(callee) as Health
    health.lastTurn = ++this.#turn
    if (health.timeouts > 0) health.probeAt = now() + PROBE_INTERVAL
    this.#callees.delete(callee)
    this.#callees.set(callee, health)
  }
}
