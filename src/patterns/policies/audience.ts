import type {Pipe} from "../../pipes/pipe.js"
import {fromBinaryString} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"

/** Charged for each subscription on top of its length, so that short ones are not free. */
export const SUBSCRIPTION_OVERHEAD = 256

interface Topic {
  readonly text: string
  readonly members: Set<Member>
}

interface Member {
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
export class Audience {
  readonly #topics = new TopicTree<Topic>()
  readonly #members = new Map<Pipe, Member>()
  #search = 0
  #found: Pipe[] = []

  join(pipe: Pipe, room: number): void {
    this.#members.set(pipe, {pipe, topics: new Set(), room, foundIn: 0})
  }

  /** Reports each topic that the pipe had, and whether anyone still has it. */
  leave(pipe: Pipe, report?: (topic: Buffer, stillWanted: boolean) => void): void {
    const member = this.#members.get(pipe)
    if (member === undefined) return
    for (const topic of member.topics) {
      const bytes = fromBinaryString(topic.text)
      const stillWanted = this.#drop(member, topic, bytes)
      report?.(bytes, stillWanted)
    }
    this.#members.delete(pipe)
  }

  subscribe(pipe: Pipe, bytes: Uint8Array): Effect {
    const member = this.#members.get(pipe)
    if (member === undefined || this.#topics.get(bytes)?.members.has(member)) return "none"
    const cost = bytes.length + SUBSCRIPTION_OVERHEAD
    if (cost > member.room) return "no room"
    const topic = this.#topics.getOrCreate(bytes, text => ({text, members: new Set()}))
    member.room -= cost
    member.topics.add(topic)
    return topic.members.add(member).size === 1 ? "socket" : "peer"
  }

  cancel(pipe: Pipe, bytes: Uint8Array): Effect {
    const member = this.#members.get(pipe)
    const topic = this.#topics.get(bytes)
    if (topic === undefined || !member?.topics.has(topic)) return "none"
    return this.#drop(member, topic, bytes) ? "peer" : "socket"
  }

  /** The pipes that subscribe to a prefix of `frame` or, if `invert`, all the others. */
  matching(frame: Uint8Array, invert: boolean): Pipe[] {
    const search = ++this.#search
    const found: Pipe[] = (this.#found = [])
    this.#topics.somePrefix(frame, this.#collect)
    if (!invert) return found
    return [...this.#members.values()].filter(m => m.foundIn !== search).map(m => m.pipe)
  }

  /** The pipes that subscribe to exactly `group`. */
  members(group: Uint8Array): Pipe[] {
    return Array.from(this.#topics.get(group)?.members ?? [], member => member.pipe)
  }

  readonly #collect = (topic: Topic): boolean => {
    for (const member of topic.members) {
      if (member.foundIn === this.#search) continue
      member.foundIn = this.#search
      this.#found.push(member.pipe)
    }
    return false
  }

  #drop(member: Member, topic: Topic, bytes: Uint8Array): boolean {
    member.topics.delete(topic)
    member.room += bytes.length + SUBSCRIPTION_OVERHEAD
    topic.members.delete(member)
    if (topic.members.size === 0) this.#topics.delete(bytes)
    return topic.members.size > 0
  }
}
