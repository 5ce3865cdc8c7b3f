import {Ring} from "../../util/ring.js"
import {type ReceiveQuota, costOf} from "./receive-quota.js"
import {countDropped, type Counters, type DropReason} from "./counters.js"
import {TopicIndex} from "./topic-index.js"

/** One peer's unread messages, each with the connection that it came on. */
export class Inbox<From extends {readonly memory: number}> {
  isInFairQueue = false
  /** How many messages have been taken from it, which is also the position of the next. */
  taken = 0
  /** The memory that those took. */
  takenBytes = 0
  /** Is called when the last message has been taken or discarded. */
  onEmpty: (() => void) | undefined

  readonly #quota: ReceiveQuota
  readonly #counters: Counters
  readonly #messages = new Ring<Buffer[]>()
  readonly #senders = new Ring<From>()
  #topics: TopicIndex | undefined

  constructor(quota: ReceiveQuota, counters: Counters) {
    this.#quota = quota
    this.#counters = counters
  }

  get length(): number {
    return this.#messages.length
  }

  get next(): Buffer[] | undefined {
    return this.#messages.peek()
  }

  get nextSender(): From | undefined {
    return this.#senders.peek()
  }

  get senders(): Iterable<From> {
    return this.#senders
  }

  push(frames: Buffer[], sender: From): void {
    if (this.#quota.conflation !== false && this.#conflate(frames, sender)) return
    this.#messages.push(frames)
    this.#senders.push(sender)
    this.#quota.charge(frames.length, costOf(frames))
  }

  shift(): Buffer[] | undefined {
    const frames = this.#messages.shift()
    this.#senders.shift()
    if (frames === undefined) return undefined
    this.#topics?.shift()
    const bytes = costOf(frames)
    this.taken++
    this.takenBytes += bytes
    this.#quota.release(1, frames.length, bytes)
    if (this.length === 0) this.onEmpty?.()
    return frames
  }

  /** Drops the messages of the senders that match, or all. */
  discard(matches?: (sender: From) => boolean, reason: DropReason = "discarded"): void {
    const before = this.length
    this.remove((_, sender) => matches?.(sender) ?? true)
    countDropped(this.#counters, reason, `they were ${reason} unread`, before - this.length)
  }

  /** Takes out the messages that match, which are shown in order. */
  remove(matches: (frames: Buffer[], sender: From) => boolean): void {
    for (let left = this.length; left > 0; left--) {
      if (matches(this.next as Buffer[], this.nextSender as From)) {
        this.shift()
      } else {
        const frames = this.#messages.shift() as Buffer[]
        this.#topics?.shift()
        this.#topics?.push(frames[0])
        this.#messages.push(frames)
        this.#senders.push(this.#senders.shift() as From)
      }
    }
  }

  /**
   * Call when the peer disconnects. Its messages stay readable, so the senders and chunks that they
   * keep in memory are charged to the socket.
   */
  orphan(): void {
    let bytes = 0
    for (const {memory} of new Set(this.#senders)) bytes += memory
    let lastChunk: ArrayBufferLike | undefined
    for (const frames of this.#messages) {
      for (const {buffer, length} of frames) {
        bytes += (buffer === lastChunk ? 0 : buffer.byteLength) - length
        lastChunk = buffer
      }
    }
    this.#quota.orphan(bytes)
  }

  /** Drops what the new message supersedes. Returns true if it replaced a message in place. */
  #conflate(frames: Buffer[], sender: From): boolean {
    if (this.#quota.conflation === true) {
      this.discard(undefined, "replaced")
      return false
    }
    const position = (this.#topics ??= new TopicIndex()).positionOf(frames[0])
    if (position === undefined) {
      this.#topics.push(frames[0])
      return false
    }
    const old = this.#messages.replace(position, frames)
    this.#senders.replace(position, sender)
    countDropped(this.#counters, "replaced", "conflate replaced it")
    this.#quota.exchange(frames.length - old.length, costOf(frames) - costOf(old))
    return true
  }
}
