import type {Conflation} from "../options/table.js"
import {sizeOf} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {FRAME_OVERHEAD, MAX_MESSAGE_FRAMES, orUnlimited} from "../../zmtp/limits.js"

/**
 * Limits the unread messages of disconnected peers. High-water marks are per peer, so a peer could
 * otherwise bypass them by reconnecting.
 */
export const MAX_ORPHANED_BYTES = 256 * 1024 ** 2

/**
 * This many unread frames count as reaching the high-water mark, however few messages they make,
 * because an empty frame costs a peer only two bytes.
 */
export const MAX_UNREAD_FRAMES = 2 * MAX_MESSAGE_FRAMES

/** Where `maxPeerMemory` is not set, reading stops at this much. The message that passes it is whole. */
export const MAX_UNREAD_BYTES = 64 * 1024 ** 2

export interface QuotaOwner {
  readonly options: {readonly receiveHighWaterMark: number}
  /** `serve` is reading. */
  readonly serves?: boolean
  /** The memory held by the unread messages of peers that have left. */
  orphanedBytes: number
}

/** How much one peer has sent that is still unread, and whether it may send more. */
export class ReceiveQuota {
  /** No message is read that would pass this, unless it is the only one. */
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
  readonly #fullAt: number
  /** The size of the message that is waiting for room. */
  #waitingBytes = 0
  /** Nothing is read at all, not even the rest of a chunk. */
  #isStrictlyFull = false
  /** Set while it is held back. */
  #onLetGo: (() => void) | undefined
  #orphanedBytes = 0

  constructor(owner: QuotaOwner, maxPeerMemory: number | undefined, onChange: () => void) {
    this.#owner = owner
    this.maxBytes = orUnlimited(maxPeerMemory ?? -1)
    this.#fullAt = orUnlimited(maxPeerMemory ?? MAX_UNREAD_BYTES)
    this.#onChange = onChange
  }

  /**
   * Whether to go on reading a message that takes `bytes` so far. If not, the quota becomes full.
   */
  hasRoomFor(bytes: number): boolean {
    if (!this.#isStrictlyFull && this.bytes + bytes <= this.maxBytes) return true
    if (this.messages === 0 || this.conflation === true) return true
    this.#waitingBytes = bytes
    if (!this.full) this.#setFull(true)
    return false
  }

  /** For one that is not full: makes it so until its messages have all been read, or `stopHoldingBack`. */
  holdBack(onLetGo: () => void): void {
    this.#onLetGo = onLetGo
    this.#setFull(true)
  }

  get isHeldBack(): boolean {
    return this.#onLetGo !== undefined
  }

  stopHoldingBack(): void {
    if (this.#onLetGo) this.#setFull(false)
  }

  /** Without this, each reconnection would add one more chunk beyond the high-water mark. */
  onNewConnection(): void {
    this.#isStrictlyFull = this.full
  }

  /** One more message is unread. */
  charge(frames: number, bytes: number): void {
    this.messages++
    this.frames += frames
    this.bytes += bytes
    const highWaterMark = this.#highWaterMark
    // A queue with exactly as many topics as the high-water mark must still read their updates.
    const messages = this.conflation === "topic" ? this.messages - 1 : this.messages
    const isAtHighWaterMark =
      highWaterMark > 0 && (messages >= highWaterMark || this.frames >= MAX_UNREAD_FRAMES)
    if (!isAtHighWaterMark && this.bytes < this.#fullAt) return
    if (!this.full && this.conflation !== true) this.#setFull(true)
  }

  /** Accounts for a message that replaced another. The arguments are the differences. */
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

  /**
   * The peer has disconnected. Until read, its messages and `extraBytes` count towards the socket's
   * `orphanedBytes`.
   */
  orphan(extraBytes: number): void {
    if (this.messages === 0 || this.#orphanedBytes > 0) return
    this.#owner.orphanedBytes += this.#orphanedBytes = this.bytes + extraBytes
  }

  /** `serve` lets a caller fill half of the queue, which has to be at least one message. */
  get #highWaterMark(): number {
    const {options, serves} = this.#owner
    return serves && options.receiveHighWaterMark === 1 ? 2 : options.receiveHighWaterMark
  }

  /** Reading resumes at half the high-water mark, so as not to stop and start at every message. */
  get #isHalfEmpty(): boolean {
    if (this.messages === 0) return true
    if (this.#onLetGo) return false
    if (this.bytes + Math.max(this.bytes, this.#waitingBytes) > this.#fullAt) return false
    const highWaterMark = this.#highWaterMark
    return (
      highWaterMark === 0 ||
      (2 * this.messages <= highWaterMark && 2 * this.frames <= MAX_UNREAD_FRAMES)
    )
  }

  #setFull(full: boolean): void {
    this.full = full
    if (!full) {
      this.#onLetGo?.()
      this.#onLetGo = undefined
      this.#isStrictlyFull = false
      this.#waitingBytes = 0
    }
    this.#onChange()
  }
}

/** The memory that a message takes. */
export function costOf(frames: Frames): number {
  return sizeOf(frames) + FRAME_OVERHEAD * frames.length
}
