import {now} from "../../runtime/clock.js"
import {SLICE_SIZE, SlicedWriter} from "../../transports/sliced-writer.js"
import type {ByteStream, KernelView} from "../../transports/transport.js"
import {Output} from "../../zmtp/output.js"
import {type Batch, flushAtExit, isDue} from "./write-schedule.js"

const BATCH_SIZE = 64 * 1024
/** Bytes that were not copied cost nothing to gather, so a batch takes more of them. */
const SHARED_BATCH_SIZE = 2 * BATCH_SIZE

/** After this long without a write, the peer may have left while the event loop was blocked. */
const IDLE_THRESHOLD = 50

interface WriterHandler {
  /** The peer has read a part of a long write. */
  onProgress(): void
  onDrain(): void
  /** Called before the first write after IDLE_THRESHOLD. If true, nothing more is written. */
  isPeerGone(): boolean
}

/** The messages that have not wholly reached the kernel, or may not have. */
export interface Unwritten {
  /** Bytes that end with those messages. They start at a frame, possibly of an earlier message. */
  readonly chunks: Uint8Array[]
  /** How many messages `chunks` holds. */
  readonly messageCount: number
  /** How many of the last of those may be unsent, and how many certainly are. */
  readonly possiblyUnsent: number
  readonly certainlyUnsent: number
  /** How many messages the connection accepted before the first that is certainly unsent. */
  readonly preceding: number
  /** The first unsent message may have been partly written. */
  readonly isPartlyWritten: boolean
}

/** Gathers bytes and writes them to a stream, one write at a time. */
export class BatchWriter implements Batch {
  readonly output = new Output()
  /** A write is outstanding, because the kernel's buffer is full or the peer has gone. */
  blocked = false
  appendCount = 0

  readonly #stream: ByteStream
  readonly #handler: WriterHandler
  readonly #slices: SlicedWriter
  #outstanding: Uint8Array[] = []
  /** Stream offsets: the end of the completed writes, and the end of all writes issued. */
  #confirmed = 0
  #flushed = 0
  /** The end offset of each message that is not yet known to have been written. */
  #messageEnds: number[] = []
  #messages = 0
  #lastUsed = now()

  constructor(stream: ByteStream, handler: WriterHandler) {
    this.#stream = stream
    this.#handler = handler
    this.#slices = new SlicedWriter(stream, stream.takesWholeFrames ? Infinity : SLICE_SIZE, {
      onProgress: handler.onProgress.bind(handler),
      onWritten: this.#onWritten.bind(this),
    })
    flushAtExit()
  }

  /** One batch is waiting for the kernel, and the next is full. */
  get congested(): boolean {
    return this.blocked && this.#isBatchFull
  }

  /** Call after adding a message to the output. */
  commitMessage(): void {
    this.#messages++
    this.#messageEnds.push(this.#flushed + this.output.length)
    this.commit()
  }

  /** Call after adding anything else. */
  commit(): void {
    const time = now()
    if (time - this.#lastUsed > IDLE_THRESHOLD && !this.blocked)
      this.blocked = this.#handler.isPeerGone()
    this.#lastUsed = time
    if (isDue(this, time) || this.#isBatchFull) this.flush()
  }

  flush(): void {
    const {length} = this.output
    if (this.blocked || length === 0 || !this.#stream.writable) return
    this.#outstanding = this.output.take()
    this.#flushed += length
    if (this.#slices.write(this.#outstanding, length)) this.#confirm()
    else this.blocked = true
  }

  /** Stops all further writes, and returns what has not reached the kernel. */
  takeUnwritten(kernel: KernelView | undefined): Unwritten {
    const size = this.#flushed - this.#confirmed
    const {remaining, inFlight} = this.#slices
    const leftOfSlice = inFlight > 0 ? kernel?.unwritten(inFlight) : 0
    const [atLeast, atMost] = [
      remaining + (leftOfSlice ?? 0),
      remaining + (leftOfSlice ?? inFlight),
    ]
    const ends = this.#messageEnds
    const messagesAfter = (position: number): number => ends.filter(end => end > position).length
    const chunks = [...this.#outstanding, ...this.output.take()]
    const certainlyUnsent = messagesAfter(this.#flushed - atLeast)
    this.blocked = true
    return {
      chunks,
      messageCount: ends.length,
      possiblyUnsent: messagesAfter(this.#flushed - atMost),
      certainlyUnsent,
      preceding: this.#messages - certainlyUnsent,
      isPartlyWritten: atLeast > 0 && atLeast < size,
    }
  }

  get #isBatchFull(): boolean {
    const {length, sharedLength} = this.output
    return length - sharedLength >= BATCH_SIZE || length >= SHARED_BATCH_SIZE
  }

  #onWritten(): void {
    this.blocked = false
    this.#confirm()
    this.flush()
    this.#handler.onDrain()
  }

  #confirm(): void {
    this.output.recycle()
    this.#outstanding.length = 0
    this.#confirmed = this.#flushed
    this.#messageEnds =
      this.output.length === 0 ? [] : this.#messageEnds.filter(end => end > this.#flushed)
  }
}
