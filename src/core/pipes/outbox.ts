import type {Conflation} from "../options/table.js"
import {Ring} from "../../util/ring.js"
import type {Frames} from "../../zmtp/frame.js"
import {countDropped, type Counters, type DropReason} from "./counters.js"
import {TopicIndex} from "./topic-index.js"

/** Messages that wait for a connection to take them. */
export class Outbox {
  /** How many messages it has ever had. */
  pushed = 0

  readonly #messages = new Ring<Frames>()
  readonly #counters: Counters
  /** Under `conflate: "topic"`. */
  #index: TopicIndex | undefined

  constructor(counters: Counters) {
    this.#counters = counters
  }

  get length(): number {
    return this.#messages.length
  }

  /** How many have left it, in whatever way. */
  get taken(): number {
    return this.pushed - this.#messages.length
  }

  get index(): TopicIndex | undefined {
    return this.#index
  }

  /** Whether the message would only replace one with the same topic. */
  replaces(frames: Frames): boolean {
    return this.#index?.positionOf(frames[0]) !== undefined
  }

  push(frames: Frames, conflation: Conflation): void {
    if (conflation === true) this.clear("replaced")
    // The option may have changed while messages were waiting.
    if (conflation !== "topic") this.#index = undefined
    else if (this.length === 0) this.#index ??= new TopicIndex()
    const position = this.#index?.positionOf(frames[0])
    if (position === undefined) {
      this.#index?.push(frames[0])
      this.#messages.push(frames)
      this.pushed++
    } else {
      this.#messages.replace(position, frames)
      countDropped(this.#counters, "replaced", "conflate replaced it")
    }
  }

  peek(): Frames | undefined {
    return this.#messages.peek()
  }

  shift(): Frames | undefined {
    if (this.length > 0) this.#index?.shift()
    return this.#messages.shift()
  }

  /** Puts older messages at the front. */
  prepend(older: readonly Frames[]): void {
    for (let i = older.length - 1; i >= 0; i--) this.#messages.unshift(older[i])
    this.pushed += older.length
    this.#index = undefined
  }

  takeAll(): Frames[] {
    const all = [...this.#messages]
    this.#empty()
    return all
  }

  /** Returns how many it has dropped. */
  clear(reason: DropReason = "discarded"): number {
    const {length} = this
    this.#empty()
    countDropped(this.#counters, reason, `they were ${reason} before they were sent`, length)
    return length
  }

  #empty(): void {
    this.#messages.clear()
    this.#index?.clear()
  }
}
