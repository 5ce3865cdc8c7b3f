import type {Frames} from "../zmtp/frame.js"
import {MAX_MESSAGE_FRAMES} from "../zmtp/limits.js"
import {sizeOf} from "./frames.js"

/** High-water marks bound each peer, but one that leaves and comes back is a new peer. */
export const MAX_ORPHANED_BYTES = 256 * 1024 ** 2

/** An empty frame is two bytes on the wire, and about this many here. */
export const FRAME_OVERHEAD = 128
/** So however few messages they make, this many frames reach any high-water mark. */
export const MAX_UNREAD_FRAMES = 2 * MAX_MESSAGE_FRAMES

export interface AllowanceOwner {
  readonly options: {readonly receiveHighWaterMark: number}
  /** The memory held by the unread messages of peers that have left. */
  orphanedBytes: number
}

/** How much one peer has sent that is still unread, and whether it may send more. */
export class Allowance {
  messages = 0
  frames = 0
  /** With the overhead of each frame. */
  bytes = 0
  /** Reading should stop. */
  full = false
  /** Only the newest message is kept, so reading never has to stop. */
  conflates = false

  readonly #owner: AllowanceOwner
  readonly #onChange: () => void
  #orphanedBytes = 0

  constructor(owner: AllowanceOwner, onChange: () => void) {
    this.#owner = owner
    this.#onChange = onChange
  }

  /** One more message is unread. */
  charge(frames: number, bytes: number): void {
    this.messages++
    this.frames += frames
    this.bytes += bytes
    const mark = this.#owner.options.receiveHighWaterMark
    if (this.messages < mark && this.frames < MAX_UNREAD_FRAMES) return
    if (mark > 0 && !this.full && !this.conflates) this.#setFull(true)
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
    const mark = this.#owner.options.receiveHighWaterMark || Infinity
    return 2 * this.messages <= mark && 2 * this.frames <= MAX_UNREAD_FRAMES
  }

  #setFull(full: boolean): void {
    this.full = full
    this.#onChange()
  }
}

/** The memory that a message takes. */
export function costOf(frames: Frames): number {
  return sizeOf(frames) + FRAME_OVERHEAD * frames.length
}
