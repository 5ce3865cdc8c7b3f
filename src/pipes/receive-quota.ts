import type {Conflation} from "../options/table.js"
import {sizeOf} from "../util/bytes.js"
import type {Frames} from "../zmtp/frame.js"
import {FRAME_OVERHEAD, MAX_MESSAGE_FRAMES, orUnlimited} from "../zmtp/limits.js"

/** High-water marks bound each peer, but one that leaves and comes back is a new peer. */
export const MAX_ORPHANED_BYTES = 256 * 1024 ** 2

/** An empty frame costs a peer two bytes. However few messages they make, this many frames reach any high-water mark. */
export const MAX_UNREAD_FRAMES = 2 * MAX_MESSAGE_FRAMES

export interface QuotaOwner {
  readonly options: {readonly receiveHighWaterMark: number}
  /** The memory held by the unread messages of peers that have left. */
  orphanedBytes: number
}

/** How much one peer has sent that is still unread, and whether it may send more. */
export class ReceiveQuota {
  readonly maxBytes: number
  messages = 0
  frames = 0
  /** With the overhead of each frame. */
  bytes = 0
  /** Reading should stop. */
  full = false
  /** Where only the newest message is kept, reading never has to stop. */
  conflation: Conflation = false

  readonly #owner: QuotaOwner
  readonly #onChange: () => void
  /** The size of the message that is waiting for room. */
  #wanted = 0
  /** Nothing is read at all, not even the rest of a chunk. */
  #shut = false
  #orphanedBytes = 0

  constructor(owner: QuotaOwner, maxPeerMemory: number, onChange: () => void) {
    this.#owner = owner
    this.maxBytes = orUnlimited(maxPeerMemory)
    this.#onChange = onChange
  }

  /** Whether to go on reading a message that takes `bytes` so far. If not, the allowance is full. */
  hasRoomFor(bytes: number): boolean {
    if (!this.#shut && this.bytes + bytes <= this.maxBytes) return true
    if (this.messages === 0 || this.conflation === true) return true
    this.#wanted = bytes
    if (!this.full) this.#setFull(true)
    return false
  }

  /** Each connection's first chunk would otherwise get in past the mark, however many there were. */
  onNewConnection(): void {
    this.#shut = this.full
  }

  /** One more message is unread. */
  charge(frames: number, bytes: number): void {
    this.messages++
    this.frames += frames
    this.bytes += bytes
    const mark = this.#owner.options.receiveHighWaterMark
    // As many topics as the mark allows must still get their updates.
    const messages = this.conflation === "topic" ? this.messages - 1 : this.messages
    const isAtMark = mark > 0 && (messages >= mark || this.frames >= MAX_UNREAD_FRAMES)
    if (!isAtMark && this.bytes < this.maxBytes) return
    if (!this.full && this.conflation !== true) this.#setFull(true)
  }

  /** A message has taken the place of another, from which it differs by this much. */
  exchange(frames: number, bytes: number): void {
    this.messages--
    this.charge(frames, bytes)
    this.release(0, 0, 0)
  }

  release(messages: number, frames: number, bytes: number): void {
    this.messages -= messages
    this.frames -= frames
    this.bytes -= bytes
    if (this.full && this.#isHalfEmpty) this.#setFull(false)
    if (this.messages > 0 || this.#orphanedBytes === 0) return
    this.#owner.orphanedBytes -= this.#orphanedBytes
    this.#orphanedBytes = 0
  }

  /** The peer has left. Until they are read, its messages and `extraBytes` count against all. */
  orphan(extraBytes: number): void {
    if (this.messages === 0 || this.#orphanedBytes > 0) return
    this.#owner.orphanedBytes += this.#orphanedBytes = this.bytes + extraBytes
  }

  /** Reading resumes at half the mark, so as not to stop and start at every message. */
  get #isHalfEmpty(): boolean {
    if (this.messages === 0) return true
    if (this.bytes + Math.max(this.bytes, this.#wanted) > this.maxBytes) return false
    const mark = this.#owner.options.receiveHighWaterMark
    return mark === 0 || (2 * this.messages <= mark && 2 * this.frames <= MAX_UNREAD_FRAMES)
  }

  #setFull(full: boolean): void {
    this.full = full
    if (!full) {
      this.#shut = false
      this.#wanted = 0
    }
    this.#onChange()
  }
}

/** The memory that a message takes. */
export function costOf(frames: Frames): number {
  return sizeOf(frames) + FRAME_OVERHEAD * frames.length
}
