import type {Pipe} from "../pipes/pipe.js"
import {sizeOf} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"
import {isSubscriptionFrame} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {MAX_SUBSCRIPTION_BYTES} from "../../zmtp/limits.js"
import {Pattern} from "./pattern.js"
import {fanOut} from "./policies/fan-out.js"
import {countDropped} from "../pipes/counters.js"

/** Keeps a set of topics, and sends it to every peer. */
export abstract class SubscribingPattern extends Pattern {
  protected readonly wanted = new TopicTree<{readonly text: string; count: number}>()

  override get topics(): Iterable<string> {
    return Array.from(this.wanted.values(), ({text}) => text)
  }

  override get readable(): boolean {
    this.#skipUnwanted()
    return super.readable
  }

  override receive(): Buffer[] | undefined {
    this.#skipUnwanted()
    return super.receive()
  }

  protected abstract isSubscribedTo(topic: Buffer): boolean

  /** The sender filters too, but messages that were on their way outlive a cancellation. */
  #skipUnwanted(): void {
    for (let next; (next = this.incoming.peek()) && !this.isSubscribedTo(next[0]);)
      this.incoming.shift()
  }
}

abstract class CountingPattern extends SubscribingPattern {
  /** Peers are sent every subscription, for the sake of `verbosity`, but only the last cancel. */
  override setSubscribed(topic: Uint8Array, subscribed: boolean): void {
    if (subscribed) {
      const count = ++this.wanted.getOrCreate(topic, text => ({text, count: 0})).count
      this.host.sendSubscription(true, topic, count === 1)
      return
    }
    const entry = this.wanted.get(topic)
    if (entry === undefined || --entry.count > 0) return
    this.wanted.delete(topic)
    this.host.sendSubscription(false, topic, true)
  }
}

export class SubscriberPattern extends CountingPattern {
  protected isSubscribedTo(topic: Buffer): boolean {
    return this.wanted.somePrefix(topic, found) !== this.options.invertMatching
  }
}

/** Subscribes by sending messages, sends any others to every peer, and filters nothing. */
export class XSubscriberPattern extends CountingPattern {
  readonly #pipes = new Set<Pipe>()

  override attach(pipe: Pipe): void {
    this.#pipes.add(pipe)
  }

  override detach(pipe: Pipe): void {
    this.#pipes.delete(pipe)
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    const [first] = frames
    if (isSubscriptionFrame(first)) {
      this.setSubscribed(first.subarray(1), first[0] === 1)
      frames = frames.slice(1)
    }
    if (frames.length === 0) return true
    let pipes = [...this.#pipes]
    // A Publisher has no use for a message, and would hang up on one this large.
    if (sizeOf(frames) > MAX_SUBSCRIPTION_BYTES) {
      pipes = pipes.filter(pipe => pipe.connection?.peer.socketType !== "PUB")
    }
    countDropped(
      this.counters,
      "too-large",
      "it is too large for a Publisher",
      this.#pipes.size - pipes.length,
    )
    fanOut(frames, pipes, this.counters)
    return true
  }

  protected isSubscribedTo(): boolean {
    return true
  }
}

function found(): boolean {
  return true
}
