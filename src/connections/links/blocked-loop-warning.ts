import {recentStall, type Stall, watchForStalls} from "../../runtime/stalls.js"
import {warnOnce} from "../../runtime/warnings.js"

/** Tells the program when a peer has probably dropped us because our event loop was blocked. */
export class BlockedLoopWarning {
  readonly stop = watchForStalls()
  /** What our own PINGs told the peer to wait. */
  readonly #timeToLive: number
  /** The stall during which the peer sent a PING, and the last that it is known to have sat out. */
  #pingedIn: Stall | undefined
  #survived: Stall | undefined

  constructor(timeToLive: number) {
    this.#timeToLive = timeToLive
  }

  pinged(): void {
    this.#pingedIn = recentStall()
  }

  survived(): void {
    this.#survived = recentStall()
  }

  dropped(): void {
    const stall = recentStall()
    if (stall === undefined || stall === this.#survived) return
    const outlastedUs = this.#timeToLive > 0 && stall.length > this.#timeToLive
    if (stall !== this.#pingedIn && !outlastedUs) return
    warnOnce(
      "PUREZMQ_LOOP_BLOCKED",
      `A peer has probably dropped us because the event loop was blocked, for at least ${Math.round(stall.length)} ms, ` +
        "and its heartbeats went unanswered. To answer them from a thread, set background on the Context, or PUREZMQ_BACKGROUND=1.",
    )
  }
}
