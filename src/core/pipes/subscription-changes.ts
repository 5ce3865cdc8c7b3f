import {fromBinaryString} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"

interface Change<From> {
  readonly text: string
  /** Subscriptions, less cancellations. Never zero. */
  net: number
  from: From
}

/**
 * A queue of subscriptions and cancellations, for a reader that has fallen behind. Opposites cancel
 * out, so it holds at most the current topics and those that the reader has yet to see cancelled.
 * The reader still ends up with the correct set.
 */
export class SubscriptionChanges<From> {
  readonly #changes = new TopicTree<Change<From>>()
  /** Kept between calls: finding a Set's first entry afresh takes longer after each deletion. */
  #cursor: Iterator<Change<From>, undefined> | undefined
  #current: Change<From> | undefined

  get isEmpty(): boolean {
    return this.#changes.size === 0
  }

  has(topic: Uint8Array): boolean {
    return this.#changes.get(topic) !== undefined
  }

  *sources(): IterableIterator<From> {
    for (const {from} of this.#changes.values()) yield from
  }

  /** Returns whether it cancelled out against an earlier one. */
  add(subscribe: boolean, topic: Uint8Array, from: From): boolean {
    const step = subscribe ? 1 : -1
    const change = this.#changes.getOrCreate(topic, text => ({text, net: 0, from}))
    const cancelsOut = change.net * step < 0
    if (!cancelsOut) change.from = from
    this.#adjust(change, step, topic)
    return cancelsOut
  }

  shift(): {subscribe: boolean; topic: Buffer; from: From} | undefined {
    if (this.isEmpty) return undefined
    while (!this.#current?.net) {
      this.#cursor ??= this.#changes.values()
      this.#current = this.#cursor.next().value
      if (this.#current === undefined) this.#cursor = undefined
    }
    const {text, net, from} = this.#current
    const topic = fromBinaryString(text)
    this.#adjust(this.#current, -Math.sign(net), topic)
    return {subscribe: net > 0, topic, from}
  }

  #adjust(change: Change<From>, step: number, topic: Uint8Array): void {
    if ((change.net += step) === 0) this.#changes.delete(topic)
    if (this.isEmpty) this.#cursor = this.#current = undefined
  }
}
