import {now} from "../../platform/node/clock.js"
import {SLICE_SIZE, SlicedWriter} from "../../transports/sliced-writer.js"
import type {ByteStream} from "../../transports/transport.js"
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

/** Gathers bytes and writes them to a stream, one write at a time. */
export class BatchWriter implements Batch {
  readonly output = new Output()
  /** A write is outstanding, because the kernel's buffer is full, the peer has gone, or it is under TLS. */
  blocked = false
  appendCount = 0

  readonly #stream: ByteStream
  readonly #handler: WriterHandler
  readonly #slices: SlicedWriter
  readonly #cancelExitFlush = flushAtExit()
  /** How many messages are in the output, and in the write that is outstanding. */
  #gathered = 0
  #outstanding = 0
  #lastUsed = now()
  #lastWriteSize = 0

  constructor(stream: ByteStream, handler: WriterHandler) {
    this.#stream = stream
    this.#handler = handler
    this.#slices = new SlicedWriter(stream, stream.takesWholeFrames ? Infinity : SLICE_SIZE, {
      onProgress: handler.onProgress.bind(handler),
      onWritten: this.#onWritten.bind(this),
    })
  }

  /** One batch is waiting for the kernel, and the next is full. */
  get congested(): boolean {
    return this.blocked && this.#isBatchFull
  }

  /**
   * Whether the last write, if it had to wait, waited for the peer. Under TLS each one waits, even if the
   * peer is dead. So there only a full batch counts, of which the kernel can take few.
   */
  get waitedForPeer(): boolean {
    return !this.#stream.encrypted || this.#lastWriteSize >= BATCH_SIZE
  }

  /** A command that is added now may not leave for long. */
  get isBackedUp(): boolean {
    return this.blocked && (this.waitedForPeer || this.#isBatchFull)
  }

  /** How many messages have not wholly reached the kernel, or may not have. */
  get unwritten(): number {
    return this.#gathered + this.#outstanding
  }

  /** Call before adding a message. It may block the writer for good. */
  prepare(): void {
    const time = now()
    if (time - this.#lastUsed > IDLE_THRESHOLD && !this.blocked)
      this.blocked = this.#handler.isPeerGone()
    this.#lastUsed = time
  }

  /** Call after adding a message to the output. */
  commitMessage(hasMore: boolean): void {
    this.#gathered++
    if ((isDue(this, this.#lastUsed) && !hasMore) || this.#isBatchFull) this.flush()
  }

  /** Call after adding anything else. */
  commit(): void {
    if (isDue(this, now()) || this.#isBatchFull) this.flush()
  }

  flush(): void {
    const {length} = this.output
    if (this.blocked || length === 0 || !this.#stream.writable) return
    this.#outstanding = this.#gathered
    this.#gathered = 0
    this.#lastWriteSize = length
    if (this.#slices.write(this.output.take(), length)) this.#confirm()
    else this.blocked = true
  }

  /** Makes the last write, which may be an ERROR command that tells the peer why we close. */
  close(): void {
    if (this.unwritten === 0 && !this.isBackedUp) this.blocked = false
    this.flush()
    this.blocked = true
    this.#cancelExitFlush()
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
    this.#outstanding = 0
  }
}
