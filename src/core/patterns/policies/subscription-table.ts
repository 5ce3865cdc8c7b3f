import type {Pipe} from "../../pipes/pipe.js"
import {fromBinaryString} from "../../../util/bytes.js"
import {TopicTree} from "../../../util/topic-tree.js"

/** Charged for each subscription on top of its length, so that short ones are not free. */
export const SUBSCRIPTION_OVERHEAD = 256

interface Topic {
  readonly text: string
  readonly subscribers: Set<Subscriber>
}

interface Subscriber {
  readonly pipe: Pipe
  readonly topics: Set<Topic>
  /** How many more bytes of subscriptions it may have. */
  bytesLeft: number
  /** The last search that found it: several of its topics can match one message. */
  lastSearch: number
}

/**
 * The result of a subscription or a cancellation. "socket": the set of topics that any peer wants
 * changed. "peer": only this peer's set changed. "none": nothing changed. "no room": the peer is
 * over its limit.
 */
export type SubscriptionEffect = "socket" | "peer" | "none" | "no room"

/** Which peers want which topics. */
export class SubscriptionTable {
  readonly #topics = new TopicTree<Topic>()
  readonly #subscribers = new Map<Pipe, Subscriber>()
  #search = 0
  #found: Pipe[] = []

  add(pipe: Pipe, bytesLeft: number): void {
    this.#subscribers.set(pipe, {pipe, topics: new Set(), bytesLeft, lastSearch: 0})
  }

  /** Reports each topic that the pipe had, and whether anyone still has it. */
  remove(pipe: Pipe, report?: (topic: Buffer, stillWanted: boolean) => void): void {
    const subscriber = this.#subscribers.get(pipe)
    if (subscriber === undefined) return
    for (const topic of subscriber.topics) {
      const bytes = fromBinaryString(topic.text)
      const stillWanted = this.#drop(subscriber, topic, bytes)
      report?.(bytes, stillWanted)
    }
    this.#subscribers.delete(pipe)
  }

  subscribe(pipe: Pipe, bytes: Uint8Array): SubscriptionEffect {
    const subscriber = this.#subscribers.get(pipe)
    if (subscriber === undefined || this.#topics.get(bytes)?.subscribers.has(subscriber))
      return "none"
    const cost = bytes.length + SUBSCRIPTION_OVERHEAD
    if (cost > subscriber.bytesLeft) return "no room"
    const topic = this.#topics.getOrCreate(bytes, text => ({text, subscribers: new Set()}))
    subscriber.bytesLeft -= cost
    subscriber.topics.add(topic)
    return topic.subscribers.add(subscriber).size === 1 ? "socket" : "peer"
  }

  cancel(pipe: Pipe, bytes: Uint8Array): SubscriptionEffect {
    const subscriber = this.#subscribers.get(pipe)
    const topic = this.#topics.get(bytes)
    if (topic === undefined || !subscriber?.topics.has(topic)) return "none"
    return this.#drop(subscriber, topic, bytes) ? "peer" : "socket"
  }

  /** The pipes that subscribe to a prefix of `frame` or, if `invert`, all the others. */
  matching(frame: Uint8Array, invert: boolean): Pipe[] {
    const search = ++this.#search
    const found: Pipe[] = (this.#found = [])
    this.#topics.somePrefix(frame, this.#collect)
    if (!invert) return found
    return [...this.#subscribers.values()]
      .filter(subscriber => subscriber.lastSearch !== search)
      .map(subscriber => subscriber.pipe)
  }

  /** The pipes that subscribe to exactly `group`. */
  subscribers(group: Uint8Array): Pipe[] {
    return Array.from(this.#topics.get(group)?.subscribers ?? [], subscriber => subscriber.pipe)
  }

  readonly #collect = (topic: Topic): boolean => {
    for (const subscriber of topic.subscribers) {
      if (subscriber.lastSearch === this.#search) continue
      subscriber.lastSearch = this.#search
      this.#found.push(subscriber.pipe)
    }
    return false
  }

  #drop(subscriber: Subscriber, topic: Topic, bytes: Uint8Array): boolean {
    subscriber.topics.delete(topic)
    subscriber.bytesLeft += bytes.length + SUBSCRIPTION_OVERHEAD
    topic.subscribers.delete(subscriber)
    if (topic.subscribers.size === 0) this.#topics.delete(bytes)
    return topic.subscribers.size > 0
  }
}
