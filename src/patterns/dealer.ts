import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import {Hold} from "../runtime/hold.js"
import {warn} from "../runtime/warnings.js"
import {Ring} from "../util/ring.js"
import type {Frames} from "../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {RoundRobin} from "./policies/round-robin.js"
import {countDropped} from "../pipes/counters.js"

/** The part of `request` that sees a Dealer's messages. Each method returns whether it took the message. */
export interface CallInterceptor {
  takeReply(frames: Buffer[], sender: Sender): boolean
  takeUnsent(frames: Frames, from: Pipe): boolean
}

/** Round robin out, fair queue in. */
export class DealerPattern extends Pattern {
  readonly outgoing = new RoundRobin()
  interceptor: CallInterceptor | undefined
  readonly #pipes = new Set<Pipe>()
  /** Messages that were queued for a peer that has left. They go before any new one. */
  protected readonly takenBack = new Ring<Frames>()
  readonly #hold = new Hold()

  override deliver(frames: Buffer[], sender: Sender): void {
    if (!this.interceptor?.takeReply(frames, sender)) super.deliver(frames, sender)
  }

  override attach(pipe: Pipe): void {
    this.#pipes.add(pipe)
    this.onRoom(pipe)
  }

  override detach(pipe: Pipe): void {
    this.#pipes.delete(pipe)
    this.outgoing.remove(pipe)
  }

  override onRoom(pipe: Pipe): void {
    this.outgoing.add(pipe)
    if (this.takenBack.length > 0) this.#resendTakenBack()
  }

  override get writable(): boolean {
    return this.outgoing.peek() !== undefined
  }

  override send(frames: Frames): boolean {
    const pipe = this.outgoing.take() ?? this.#pipeWithSameTopic(frames)
    if (pipe === undefined) return false
    pipe.hasCarriedMessages = true
    pipe.write(frames)
    return true
  }

  /** Gives the other peers what was queued for one, as they have room. */
  takeBack(messages: Frames[], from: Pipe): void {
    for (const frames of messages)
      if (!this.interceptor?.takeUnsent(frames, from)) this.takenBack.push(frames)
    this.#resendTakenBack()
  }

  /** What is still without a peer may linger in any queue, even a full one. */
  override close(): number {
    const eligible = [...this.#pipes].filter(pipe => pipe.isEligible)
    for (let i = 0; eligible.length > 0 && this.takenBack.length > 0; i++)
      this.resend(this.takenBack.shift() as Frames, eligible[i % eligible.length])
    const dropped = this.takenBack.length
    if (dropped > 0) {
      const problem = `${dropped} messages were dropped at a close: their peer had left, and no other had come`
      warn("PUREZMQ_MESSAGE_DROPPED", `${problem}. To wait for one, use drain.`)
    }
    this.discardTakenBack()
    return dropped
  }

  override workLeft(pipe?: Pipe): Work | undefined {
    return !pipe && this.takenBack.length > 0 ? "unsent messages" : undefined
  }

  protected resend(frames: Frames, pipe: Pipe): void {
    pipe.hasCarriedMessages = true
    pipe.write(frames)
  }

  protected discardTakenBack(): void {
    countDropped(
      this.counters,
      "their peer had left, and no other had come",
      this.takenBack.clear(),
    )
    this.#hold.set(false)
  }

  /** Leaves some only if no pipe has room, and then `send` has to wait too. */
  #resendTakenBack(): void {
    for (let pipe; this.takenBack.length > 0 && (pipe = this.outgoing.take());)
      this.resend(this.takenBack.shift() as Frames, pipe)
    this.#hold.set(this.takenBack.length > 0 && this.options.linger < 0)
  }

  /** A full queue can still take a message that replaces one of its own. */
  #pipeWithSameTopic(frames: Frames): Pipe | undefined {
    if (this.options.conflate !== "topic") return undefined
    return [...this.#pipes].find(pipe => pipe.isEligible && pipe.replacesQueued(frames))
  }
}
