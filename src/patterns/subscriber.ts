import {fromBinaryString} from "../util/bytes.js"
import {type Interest, isSubscriptionFrame} from "../zmtp/commands.js"
import type {Frames} from "../zmtp/frame.js"
import type {Pipe} from "../pipes/pipe.js"
import {fanOut} from "./policies/fan-out.js"
import {TopicTree} from "../util/topic-tree.js"
import {Pattern} from "./pattern.js"

/** Keeps a set of topics, and tells it to every peer on each new connection. */
export abstract class InterestedPattern extends Pattern {
  protected abstract readonly wanting: Interest
  protected readonly topics = new TopicTree<{readonly text: string; count: number}>()
  protected readonly pipes = new Set<Pipe>()

  override attach(pipe: Pipe): void {
    this.pipes.add(pipe)
  }

  override connected(pipe: Pipe): void {
    for (const {text} of this.topics.values())
      pipe.link?.announce(this.wanting, fromBinaryString(text))
  }

  override detach(pipe: Pipe): void {
    this.pipes.delete(pipe)
  }

  override get readable(): boolean {
    this.#skipUnwanted()
    return super.readable
  }

  override receive(): Buffer[] | undefined {
    this.#skipUnwanted()
    return super.receive()
  }

  protected abstract wants(topic: Buffer): boolean

  protected announce(interest: Interest, topic: Uint8Array): void {
    for (const pipe of this.pipes) pipe.link?.announce(interest, topic)
  }

  /** The sender filters too, but messages that were on their way outlive a cancellation. */
  #skipUnwanted(): void {
    for (let next; (next = this.incoming.peek()) && !this.wants(next[0]);) this.incoming.shift()
  }
}

abstract class CountingPattern extends InterestedPattern {
  protected readonly wanting = "SUBSCRIBE"

  /** Peers hear of every subscription, for the sake of `verbosity`, but only of the last cancel. */
  override setSubscribed(topic: Uint8Array, subscribed: boolean): void {
    if (subscribed) {
      this.topics.getOrCreate(topic, text => ({text, count: 0})).count++
      this.announce("SUBSCRIBE", topic)
      return
    }
    const entry = this.topics.get(topic)
    if (entry === undefined || --entry.count > 0) return
    this.topics.delete(topic)
    this.announce("CANCEL", topic)
  }
}

export class SubscriberPattern extends CountingPattern {
  protected wants(topic: Buffer): boolean {
    return this.topics.somePrefix(topic, found) !== this.options.invertMatching
  }
}

/** Subscribes by sending messages, sends any others to every peer, and filters nothing. */
export class XSubscriberPattern extends CountingPattern {
  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    const [first] = frames
    if (isSubscriptionFrame(first)) {
      this.setSubscribed(first.subarray(1), first[0] === 1)
      frames = frames.slice(1)
    }
    if (frames.length > 0) this.counters.dropped += fanOut(frames, this.pipes)
    return true
  }

  protected wants(): boolean {
    return true
  }
}

function found(): boolean {
  return true
}
