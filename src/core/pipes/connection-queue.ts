import {Ring} from "../../util/ring.js"
import type {Frames} from "../../zmtp/frame.js"
import {costOf} from "./receive-quota.js"

/** What is queued here cannot be taken back, so writers stop at this many bytes. */
export const MAX_CONNECTION_QUEUE = 256 * 1024

/** The messages that are for one connection only. Each keeps its place among those of the outbox. */
export class ConnectionQueue {
  /** The memory that the waiting messages take. */
  bytes = 0
  /** How many messages have been written to it, and their memory. */
  written = 0
  writtenBytes = 0

  readonly #messages = new Ring<{
    readonly frames: Frames
    readonly place: number
    readonly cost: number
  }>()

  get length(): number {
    return this.#messages.length
  }

  /** `place` is how many messages the outbox has ever had. */
  push(frames: Frames, place: number): void {
    const cost = costOf(frames)
    this.#messages.push({frames, place, cost})
    this.bytes += cost
  }

  /** The next message, if it goes before the next of an outbox from which `taken` have left. */
  peek(taken: number): Frames | undefined {
    const next = this.#messages.peek()
    return next && next.place <= taken ? next.frames : undefined
  }

  shift(): void {
    this.bytes -= this.#messages.shift()?.cost ?? 0
  }
}
