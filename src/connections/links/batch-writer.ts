import type {Duplex} from "node:stream"
import {sizeOf} from "../../pipes/frames.js"
import {atEndOfTick, nextTurn, now} from "../../runtime/clock.js"
import {BUDGET_MS, isSaturated} from "../../runtime/pacer.js"
import {errnoError} from "../../util/errors.js"
import {Ring} from "../../util/ring.js"
import {Output} from "../../zmtp/output.js"

const BATCH_SIZE = 64 * 1024
/** Bytes that were not copied cost nothing to gather, so a batch takes more of them. */
const SHARED_BATCH_SIZE = 2 * BATCH_SIZE

/** A saturated sender with many peers writes at once to only this many in a tick. */
const EAGER_WRITERS = 16

/** Writers that have been used in this tick. What they get next waits for its end. */
const batching = new Ring<BatchWriter>()
let scheduled = false
let flushesOnExit = false

/**
 * Decides when gathered bytes go to the stream. The first message of a tick goes at once, so that a
 * lone one has no added latency and is out before its sender blocks the event loop. Those that
 * follow share one write per batch. Only one write is outstanding at a time.
 */
export class BatchWriter {
  readonly output = new Output()
  /** A write is outstanding: the kernel's buffer is full. */
  blocked = false

  readonly #stream: Duplex
  readonly #onDrain: () => void
  #isBatching = false
  #flushed = 0
  /** Where in the stream each message ends that is not yet known to have been written. */
  #messageEnds: number[] = []

  constructor(stream: Duplex, onDrain: () => void) {
    this.#stream = stream
    this.#onDrain = onDrain
    // `process.exit()` cuts the tick short, and would strand its batch.
    if (!flushesOnExit)
      process.on("exit", () => {
        BatchWriter.#flushBatches(Infinity)
      })
    flushesOnExit = true
  }

  /** One batch is waiting for the kernel, and the next is full. */
  get congested(): boolean {
    return this.blocked && this.#isBatchFull
  }

  /** Call after adding a message to the output. */
  commitMessage(): void {
    this.#messageEnds.push(this.#flushed + this.output.length)
    this.commit()
  }

  /** Call after adding anything else. */
  commit(): void {
    if (!this.#isBatching) {
      this.#isBatching = true
      batching.push(this)
      if (!scheduled) atEndOfTick(BatchWriter.#flushBatches.bind(undefined, BUDGET_MS))
      scheduled = true
      if (batching.length <= EAGER_WRITERS || !isSaturated()) this.flush()
    } else if (this.#isBatchFull) {
      this.flush()
    }
  }

  flush(): void {
    const stream = this.#stream
    if (this.blocked || this.output.length === 0 || !stream.writable) return
    const {length, sharedLength} = this.output
    const chunks = this.output.take()
    this.#flushed += length
    // Its header has promised bytes that are gone, and the next message's would be taken for them.
    if (sharedLength > 0 && sizeOf(chunks) !== length) {
      stream.destroy(
        errnoError("EINVAL", "a frame was transferred or resized before it was written"),
      )
      return
    }
    const last = chunks.length - 1
    if (last > 0) stream.cork()
    for (let i = 0; i < last; i++) stream.write(chunks[i])
    stream.write(chunks[last], this.#onWritten)
    if (last > 0) stream.uncork()

    if (stream.writableLength > 0) this.blocked = true
    else this.#confirm()
  }

  /** The messages that have not wholly reached the kernel. */
  countUnsent(): number {
    // A write that the kernel took in part shows only in this undocumented field. Without it the
    // whole batch is counted.
    const {_handle: handle} = this.#stream as {_handle?: {writeQueueSize?: number} | null}
    const written = this.#flushed - (handle?.writeQueueSize || this.#stream.writableLength)
    return this.#messageEnds.filter(end => end > written).length
  }

  get #isBatchFull(): boolean {
    const {length, sharedLength} = this.output
    return length - sharedLength >= BATCH_SIZE || length >= SHARED_BATCH_SIZE
  }

  readonly #onWritten = (error?: Error | null): void => {
    // This also runs, a tick late, for the writes that finished at once.
    if (!this.blocked || error || this.#stream.writableLength > 0 || this.#stream.destroyed) return
    this.blocked = false
    this.#confirm()
    this.flush()
    this.#onDrain()
  }

  #confirm(): void {
    this.output.recycle()
    this.#messageEnds =
      this.output.length > 0 ? this.#messageEnds.filter(end => end > this.#flushed) : []
  }

  /** Those that the budget does not reach wait a turn, and their batches grow meanwhile. */
  static #flushBatches(budget: number): void {
    const deadline = batching.length > EAGER_WRITERS ? now() + budget : Infinity
    for (let writer; (writer = batching.shift());) {
      writer.#isBatching = false
      writer.flush()
      if (deadline !== Infinity && now() > deadline) break
    }
    scheduled = batching.length > 0
    if (scheduled) nextTurn(BatchWriter.#flushBatches.bind(undefined, budget))
  }
}
