import type {Pipe} from "../../pipes/pipe.js"
import {fromBinaryString} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"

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
  room: number
  /** The last search that found it: several of its topics can match one message. */
  foundIn: number
}

/**
 * What a subscription or a cancellation came to. It changed what the socket as a whole is asked for,
 * or only what this peer asks for, or nothing; or the peer has no room left for it.
 */
export type Effect = "socket" | "peer" | "none" | "no room"

/** Which peers want which topics. */
export class SubscriptionTable {
  readonly #topics = new TopicTree<Topic>()
  readonly #subscribers = new Map<Pipe, Subscriber>()
  #search = 0
  #found: Pipe[] = []

  add(pipe: Pipe, room: number): void {
    this.#subscribers.set(pipe, {pipe, topics: new Set(), room, foundIn: 0})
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

  subscribe(pipe: Pipe, bytes: Uint8Array): Effect {
    const subscriber = this.#subscribers.get(pipe)
    if (subscriber === undefined || this.#topics.get(bytes)?.subscribers.has(subscriber))
      return "none"
    const cost = bytes.length + SUBSCRIPTION_OVERHEAD
    if (cost > subscriber.room) return "no room"
    const topic = this.#topics.getOrCreate(bytes, text => ({text, subscribers: new Set()}))
    subscriber.room -= cost
    subscriber.topics.add(topic)
    return topic.subscribers.add(subscriber).size === 1 ? "socket" : "peer"
  }

  cancel(pipe: Pipe, bytes: Uint8Array): Effect {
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
    return [...this.#subscribers.values()].filter(m => m.foundIn !== search).map(m => m.pipe)
  }

  /** The pipes that subscribe to exactly `group`. */
  subscribers(group: Uint8Array): Pipe[] {
    return Array.from(this.#topics.get(group)?.subscribers ?? [], subscriber => subscriber.pipe)
  }

  readonly #collect = (topic: Topic): boolean => {
    for (const subscriber of topic.subscribers) {
      if (subscriber.foundIn === this.#search) continue
      subscriber.foundIn = this.#search
      this.#found.push(subscriber.pipe)
    }
    return false
  }

  #drop(subscriber: Subscriber, topic: Topic, bytes: Uint8Array): boolean {
    subscriber.topics.delete(topic)
    subscriber.room += bytes.length + SUBSCRIPTION_OVERHEAD
    topic.subscribers.delete(subscriber)
    if (topic.subscribers.size === 0) this.#topics.delete(bytes)
    return topic.subscribers.size > 0
  }
}
