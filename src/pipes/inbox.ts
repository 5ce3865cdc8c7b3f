import {Ring} from "../util/ring.js"
import {MAX_MESSAGE_FRAMES} from "../zmtp/limits.js"
import type {Peer} from "./peer.js"
import type {Pipe} from "./pipe.js"

/** Who sent a message. It outlives the connection for as long as the message is unread. */
export interface Sender {
  readonly pipe: Pipe
  readonly peer: Peer
  readonly routingId: Buffer | undefined
  /** See `principalOf`. */
  readonly principal: string
  /** See `weightOf`. */
  readonly weight: number
}

export interface InboxOwner {
  readonly options: {readonly receiveHighWaterMark: number}
  readonly counters: {dropped: number}
  /** The memory held by the unread messages of peers that have left. */
  orphanedBytes: number
}

/** High-water marks bound each peer, but one that leaves and comes back is a new peer. */
export const MAX_ORPHANED_BYTES = 256 * 1024 ** 2

/** An empty frame is two bytes on the wire, and about this many here. */
const FRAME_OVERHEAD = 128
/** So however few messages they make, this many frames fill an inbox that has a mark. */
const MAX_UNREAD_FRAMES = 2 * MAX_MESSAGE_FRAMES

/** A pipe's unread messages. At the high-water mark it asks for reading to stop. */
export class Inbox {
  /** Keep only the newest message. */
  conflates = false
  /** It has a place in a fair queue. */
  enlisted = false
  full = false

  readonly #owner: InboxOwner
  readonly #onFullChanged: () => void
  readonly #messages = new Ring<Buffer[]>()
  readonly #senders = new Ring<Sender>()
  #frames = 0
  #orphanedBytes = 0

  constructor(owner: InboxOwner, onFullChanged: () => void) {
    this.#owner = owner
    this.#onFullChanged = onFullChanged
  }

  get length(): number {
    return this.#messages.length
  }

  get next(): Buffer[] | undefined {
    return this.#messages.peek()
  }

  get nextSender(): Sender | undefined {
    return this.#senders.peek()
  }

  push(frames: Buffer[], sender: Sender): void {
    if (this.conflates) this.discard()
    this.#messages.push(frames)
    this.#senders.push(sender)
    this.#frames += frames.length
    const mark = this.#owner.options.receiveHighWaterMark
    if (this.#messages.length < mark && this.#frames < MAX_UNREAD_FRAMES) return
    if (mark > 0 && !this.full && !this.conflates) this.#setFull(true)
  }

  shift(): Buffer[] | undefined {
    const frames = this.#messages.shift()
    this.#senders.shift()
    this.#frames -= frames?.length ?? 0
    if (this.full || this.#orphanedBytes > 0) this.#shrunk()
    return frames
  }

  /** Drops one sender's messages, or all. */
  discard(from?: Sender): void {
    for (let left = this.length; left > 0; left--) {
      const frames = this.#messages.shift() as Buffer[]
      const sender = this.#senders.shift() as Sender
      if (from === undefined || sender === from) {
        this.#owner.counters.dropped++
        this.#frames -= frames.length
      } else {
        this.#messages.push(frames)
        this.#senders.push(sender)
      }
    }
    this.#shrunk()
  }

  /** The peer has left. Its messages stay readable, and count against the owner until read. */
  orphan(): void {
    if (this.length === 0) return
    let bytes = 0
    for (const {weight} of new Set(this.#senders)) bytes += weight
    let lastChunk: ArrayBufferLike | undefined
    for (const frames of this.#messages) {
      for (const {buffer} of frames) {
        bytes += FRAME_OVERHEAD + (buffer === lastChunk ? 0 : buffer.byteLength)
        lastChunk = buffer
      }
    }
    this.#owner.orphanedBytes += this.#orphanedBytes = bytes
  }

  #shrunk(): void {
    // Reading resumes at half the mark, so as not to stop and start at every message.
    const mark = this.#owner.options.receiveHighWaterMark || Infinity
    if (this.full && 2 * this.length <= mark && 2 * this.#frames <= MAX_UNREAD_FRAMES)
      this.#setFull(false)
    if (this.length > 0) return
    this.#owner.orphanedBytes -= this.#orphanedBytes
    this.#orphanedBytes = 0
  }

  #setFull(full: boolean): void {
    this.full = full
    this.#onFullChanged()
  }
}
