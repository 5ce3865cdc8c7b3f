import type {Pipe} from "../pipes/pipe.js"
import {TopicTree} from "../util/topic-tree.js"
import {isSubscriptionFrame} from "../zmtp/commands.js"
import type {Frames} from "../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {fanOut} from "./policies/fan-out.js"

/** Keeps a set of topics, which every peer is told. */
export abstract class InterestedPattern extends Pattern {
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

  protected abstract wants(topic: Buffer): boolean

  /** The sender filters too, but messages that were on their way outlive a cancellation. */
  #skipUnwanted(): void {
    for (let next; (next = this.incoming.peek()) && !this.wants(next[0]);) this.incoming.shift()
  }
}

abstract class CountingPattern extends InterestedPattern {
  /** Peers hear of every subscription, for the sake of `verbosity`, but only of the last cancel. */
  override setSubscribed(topic: Uint8Array, subscribed: boolean): void {
    if (subscribed) {
      this.wanted.getOrCreate(topic, text => ({text, count: 0})).count++
      this.host.announce("SUBSCRIBE", topic)
      return
    }
    const entry = this.wanted.get(topic)
    if (entry === undefined || --entry.count > 0) return
    this.wanted.delete(topic)
    this.host.announce("CANCEL", topic)
  }
}

export class SubscriberPattern extends CountingPattern {
  protected wants(topic: Buffer): boolean {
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
    if (frames.length > 0) this.counters.dropped += fanOut(frames, this.#pipes)
    return true
  }

  protected wants(): boolean {
    return true
  }
}

function found(): boolean {
  return true
}
