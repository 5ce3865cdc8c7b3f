import type {Duplex} from "node:stream"
import {Output} from "../../zmtp/output.js"

const BATCH_SIZE = 64 * 1024

/** Writers that have written in this tick. What they get next waits for its end. */
let batching: BatchWriter[] = []
let flushesOnExit = false

/**
 * Decides when gathered bytes go to the stream. The first message of a tick goes at once, so that a
 * lone one has no added latency and is out before its sender blocks the event loop. Those that
 * follow share one write per batch. Only one write is outstanding at a time.
 */
export class BatchWriter {
  readonly output = new Output()
  /** A write is outstanding: the kernel's buffer is full. */
  congested = false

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
    if (!flushesOnExit) process.on("exit", BatchWriter.#endTick)
    flushesOnExit = true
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
      if (batching.push(this) === 1) process.nextTick(BatchWriter.#endTick)
      this.flush()
    } else if (this.output.length >= BATCH_SIZE) {
      this.flush()
    }
  }

  flush(): void {
    const stream = this.#stream
    if (this.congested || this.output.length === 0 || !stream.writable) return
    this.#flushed += this.output.length
    const chunks = this.output.take()
    const last = chunks.length - 1
    if (last > 0) stream.cork()
    for (let i = 0; i < last; i++) stream.write(chunks[i])
    stream.write(chunks[last], this.#onWritten)
    if (last > 0) stream.uncork()

    if (stream.writableLength > 0) this.congested = true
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

  readonly #onWritten = (error?: Error | null): void => {
    // This also runs, a tick late, for the writes that finished at once.
    if (!this.congested || error || this.#stream.writableLength > 0 || this.#stream.destroyed)
      return
    this.congested = false
    this.#confirm()
    this.flush()
    this.#onDrain()
  }

  #confirm(): void {
    this.output.recycle()
    this.#messageEnds =
      this.output.length > 0 ? this.#messageEnds.filter(end => end > this.#flushed) : []
  }

  static #endTick(): void {
    const writers = batching
    batching = []
    for (const writer of writers) {
      writer.#isBatching = false
      writer.flush()
    }
  }
}
