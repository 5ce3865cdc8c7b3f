import {recentStall, type Stall, watchForStalls} from "../../platform/node/stalls.js"
import {warnOnce} from "../../platform/warnings.js"

/** Tells the program when a peer has probably dropped us because our event loop was blocked. */
export class BlockedLoopWarning {
  readonly stop = watchForStalls()
  /** The time-to-live that our PINGs carry. */
  readonly #timeToLive: number
  /** The stall during which the peer sent a PING, and the last one it stayed connected through. */
  #stallWithPing: Stall | undefined
  #stallSurvived: Stall | undefined

  constructor(timeToLive: number) {
    this.#timeToLive = timeToLive
  }

  onPing(): void {
    this.#stallWithPing = recentStall()
  }

  onPeerAlive(): void {
    this.#stallSurvived = recentStall()
  }

  onDisconnect(): void {
    const stall = recentStall()
    if (stall === undefined || stall === this.#stallSurvived) return
    const exceededTimeToLive = this.#timeToLive > 0 && stall.length > this.#timeToLive
    if (stall !== this.#stallWithPing && !exceededTimeToLive) return
    warnOnce(
      "PUREZMQ_LOOP_BLOCKED",
      `A peer has probably dropped us because the event loop was blocked, for at least ${Math.round(stall.length)} ms, ` +
        "and its heartbeats went unanswered. To answer them from a thread, set background on the Context, or PUREZMQ_BACKGROUND=1.",
    )
  }
}
