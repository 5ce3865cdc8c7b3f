import type {Conflation} from "../options/table.js"
import {Ring} from "../util/ring.js"
import type {Frames} from "../zmtp/frame.js"
import {countDropped, type Counters} from "./counters.js"
import {TopicIndex} from "./topic-index.js"

/** The messages that wait for one peer's connection to take them. */
export class Outbox {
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

  get index(): TopicIndex | undefined {
    return this.#index
  }

  push(frames: Frames, conflation: Conflation): void {
    if (conflation === true) this.clear()
    // The option may have changed while messages were waiting.
    if (conflation !== "topic") this.#index = undefined
    else if (this.length === 0) this.#index ??= new TopicIndex()
    const position = this.#index?.positionOf(frames[0])
    if (position === undefined) {
      this.#index?.push(frames[0])
      this.#messages.push(frames)
    } else {
      this.#messages.replace(position, frames)
      countDropped(this.#counters, "conflate replaced it")
    }
  }

  shift(): Frames | undefined {
    if (this.length > 0) this.#index?.shift()
    return this.#messages.shift()
  }

  /** Puts older messages at the front. Returns how much the queue has grown. */
  prepend(older: readonly Frames[], conflation: Conflation): number {
    const newer = [...this.#messages]
    this.#messages.clear()
    this.#index?.clear()
    for (const frames of [...older, ...newer]) this.push(frames, conflation)
    return this.length - newer.length
  }

  /** Removes the first message that matches, and returns its position, or -1. */
  remove(matches: (frames: Frames) => boolean): number {
    const position = this.#messages.remove(matches)
    if (position >= 0) this.#index = undefined
    return position
  }

  /** Removes the messages that match, and returns them. */
  take(matches: (frames: Frames, position: number) => boolean): Frames[] {
    const all = [...this.#messages]
    const taken: Frames[] = []
    this.#messages.clear()
    for (const [position, frames] of all.entries()) {
      if (matches(frames, position)) taken.push(frames)
      else this.#messages.push(frames)
    }
    if (taken.length > 0) this.#index = undefined
    return taken
  }

  clear(): void {
    countDropped(
      this.#counters,
      "they were discarded or replaced before they were sent",
      this.#messages.clear(),
    )
    this.#index?.clear()
  }
}
