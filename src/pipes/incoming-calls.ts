import {callNumberOf, isCall} from "../zmtp/extension.js"
import type {Frames} from "../zmtp/frame.js"

/** Beyond twice the unread messages, this many cancellations are kept. */
const SPARE_CANCELLATIONS = 64

interface Unread {
  readonly length: number
  readonly taken: number
}

export interface Cancellable {
  /** Called in the middle of a read, so it may run none of the program's code. */
  cancel(): void
}

/** Which of one connection's messages are calls, and which of those its peer has given up. */
export class IncomingCalls {
  readonly #inbox: Unread
  #prefix: Buffer | undefined
  /** The position in the inbox from which `#prefix` applies. */
  #from = 0
  #running: Map<number, Cancellable> | undefined
  /** The numbers of calls that may still be unread. Some may have been answered instead. */
  #cancelled: Set<number> | undefined

  constructor(inbox: Unread) {
    this.#inbox = inbox
  }

  setPrefix(prefix: Buffer | undefined): void {
    this.#prefix = prefix
    this.#from = this.#inbox.taken + this.#inbox.length
  }

  /** For the next message of the inbox: its number, if it is a call. */
  numberOfNext(frames: Frames): number | undefined {
    return this.#inbox.taken >= this.#from && isCall(frames, this.#prefix)
      ? callNumberOf(frames)
      : undefined
  }

  isNextCancelled(frames: Frames): boolean {
    return this.#cancelled?.has(callNumberOf(frames)) ?? false
  }

  /** Call after taking a message from the inbox. */
  onTaken(): void {
    if (this.#inbox.length === 0) this.#cancelled = undefined
  }

  onStart(call: number, request: Cancellable): void {
    ;(this.#running ??= new Map()).set(call, request)
  }

  onEnd(call: number, request: Cancellable): void {
    if (this.#running?.get(call) === request) this.#running.delete(call)
  }

  /** Takes constant time on average, and memory in proportion to what is unread. */
  cancel(call: number): void {
    const running = this.#running?.get(call)
    const unread = this.#inbox.length
    running?.cancel()
    if (running || unread === 0) return
    const cancelled = (this.#cancelled ??= new Set()).add(call)
    if (cancelled.size > 2 * unread + SPARE_CANCELLATIONS)
      this.#cancelled = new Set([...cancelled].slice(-unread))
  }
}
