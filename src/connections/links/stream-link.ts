import type {Link, LinkHandler} from "../../core/pipes/link.js"
import {ReadGate} from "../../platform/read-gate.js"
import {runThrottled} from "../../platform/throttle.js"
import type {ByteStream, KernelView, StreamChannel} from "../../transports/transport.js"
import {asError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {BatchWriter} from "./batch-writer.js"

/** The most that one read gives, and under TLS one record. */
const FULL_READ = 64 * 1024
const FULL_RECORD = 16 * 1024

/**
 * A link over a byte stream: reading, batched writing, and closing.
 *
 *     open → flushing → ended → closed
 *
 * Closing a TCP socket with unread input, or input yet to come, makes the kernel reset the
 * connection and discard what it has not sent. So `end` writes everything, sends FIN, and then
 * reads and discards until the peer's FIN. A slow reader is silent, so silence ends nothing.
 */
export abstract class StreamLink implements Link {
  readonly lossless = false
  protected readonly handler: LinkHandler
  protected readonly writer: BatchWriter
  protected readonly gate: ReadGate
  /** It has written something that the peer must not miss. */
  protected hasSent = false
  /** The stream has failed, so what is not read now is lost. */
  protected hasFailed = false
  readonly #stream: ByteStream
  readonly #kernel: KernelView | undefined
  readonly #closeStream: () => void
  #state: "open" | "flushing" | "ended" | "closed" = "open"
  #endsWithMessage = false
  /** A chunk whose processing `runThrottled` has deferred. */
  #throttledChunk: Buffer | undefined

  constructor({stream, kernel, close}: StreamChannel, handler: LinkHandler) {
    this.#closeStream = close ?? (() => stream.destroy())
    this.#stream = stream
    this.#kernel = kernel
    this.handler = handler
    this.gate = new ReadGate(stream)
    this.writer = new BatchWriter(stream, {
      onProgress: this.onActivity.bind(this),
      onDrain: this.#onDrain.bind(this),
      isPeerGone: () => this.isPeerGone(),
    })
    const onLoss = (error?: Error): void => {
      this.#processThrottledChunk()
      if (this.#state !== "closed") this.destroy(this.explainLoss(error))
    }
    stream.on("error", (error: Error) => {
      this.hasFailed = true
      this.#processThrottledChunk()
      this.#drainReadBuffer()
      onLoss(error)
    })
    const onEnd = onLoss.bind(undefined, undefined)
    // We decide when to close our side, so Node must not do it on the peer's FIN.
    stream.allowHalfOpen = true
    stream.on("close", onEnd)
    stream.on("end", () => {
      if (this.throttlesClose) runThrottled(onEnd)
      else onEnd()
    })
  }

  get congested(): boolean {
    return this.writer.congested
  }

  get hasUnsent(): boolean {
    return this.writer.blocked || this.#state === "ended"
  }

  get mayHaveUnread(): boolean {
    return this.hasSent && !this.#stream.deliversAfterClose
  }

  abstract start(): void
  abstract sendSubscription(command: SubscriptionCommand, topic: Uint8Array): void
  protected abstract encode(frames: Frames): void
  /** Takes `chunk`, and returns how many bytes there was room for. A throw closes the connection. */
  protected abstract decode(chunk: Buffer): number

  /** What a link has taken is lost with it. So behind a write that waits, it leaves what can be kept. */
  isReady(): boolean {
    const {writer} = this
    writer.prepare()
    return !writer.blocked || !(writer.congested || this.handler.keepsQueue)
  }

  send(frames: Frames, next?: "message" | "end"): void {
    this.hasSent = true
    this.#endsWithMessage = next === "end"
    try {
      this.encode(frames)
    } catch (error) {
      // Part of the message is in the output, so the stream cannot go on.
      this.#close(asError(error), 1)
      return
    }
    this.writer.commitMessage(next !== undefined)
  }

  setPaused(paused: boolean): void {
    this.gate.setPaused(paused)
  }

  ignoreBackPressure(ignores: boolean): void {
    this.#stream.ignoreBackPressure?.(ignores)
  }

  end(): void {
    if (this.#state !== "open") return
    this.#state = "flushing"
    this.setPaused(false)
    const {writer} = this
    const canHoldBack = this.#endsWithMessage && this.#stream.setNoDelay !== undefined
    const lastByte = canHoldBack ? writer.output.unwriteByte() : undefined
    writer.flush()
    if (!writer.blocked) this.#sendFin(lastByte)
    else if (lastByte) writer.output.write(lastByte)
  }

  destroy(reason?: Error): void {
    this.#close(reason, 0)
  }

  protected get isLive(): boolean {
    return this.#state === "open" || this.#state === "flushing"
  }

  protected startReading(): void {
    this.#stream.on("data", this.#onData.bind(this))
    this.gate.setPaused(this.gate.isPaused)
  }

  /** Runs a step that may throw on a peer's input. A throw closes this connection only. */
  protected guard(step: () => void): void {
    try {
      step()
    } catch (error) {
      this.destroy(asError(error))
    }
  }

  /** The reason to report when the stream ends or fails under us. */
  protected explainLoss(error: Error | undefined): Error | undefined {
    return error
  }

  /** Whether to write nothing more, because nobody would read it. */
  protected isPeerGone(): boolean {
    return false
  }

  protected hasHungUp(): boolean | undefined {
    return this.#kernel?.hasHungUp()
  }

  /** Whether the next chunk may cost far more than its size suggests. */
  protected get awaitsCostlyStep(): boolean {
    return false
  }

  /** Whether the peer's FIN is handled through `runThrottled`, as many may disconnect at once. */
  protected get throttlesClose(): boolean {
    return false
  }

  /** The peer has sent or read something, so it is alive. */
  protected onActivity(): void {
    // Nothing by default.
  }

  /** A write that had to wait has finished. */
  protected onWritten(): void {
    // Nothing by default.
  }

  /** Our FIN is on its way. */
  protected onEnded(): void {
    // Nothing by default.
  }

  /** Nothing more will be encoded or decoded. May be called twice. */
  protected release(): void {
    // Nothing by default.
  }

  #onData(chunk: Buffer): void {
    if (!this.awaitsCostlyStep) {
      this.#onChunk(chunk)
      return
    }
    this.#throttledChunk = chunk
    if (!runThrottled(this.#processThrottledChunk.bind(this))) this.gate.setThrottled(true)
  }

  #processThrottledChunk(): void {
    const chunk = this.#throttledChunk
    if (chunk === undefined) return
    this.#throttledChunk = undefined
    this.#onChunk(chunk)
    this.gate.setThrottled(false)
  }

  #onChunk(chunk: Buffer): void {
    const {length} = chunk
    const used = this.#read(chunk)
    if (used < length && this.isLive) this.#stream.unshift(chunk.subarray(used))
    this.handler.onBatchEnd(used)
    if (length >= (this.#stream.encrypted ? FULL_RECORD : FULL_READ)) this.gate.charge(length)
  }

  #read(chunk: Buffer): number {
    const {length} = chunk
    try {
      if (this.isLive) return this.decode(chunk)
      this.onActivity()
    } catch (error) {
      this.destroy(asError(error))
    }
    return length
  }

  /** Decodes what a paused stream has already buffered, so that a reset does not lose it. */
  #drainReadBuffer(): void {
    const stream = this.#stream
    if (stream.listenerCount("data") === 0) return
    stream.removeAllListeners("data")
    for (let chunk; (chunk = stream.read());) {
      const {length} = chunk
      if (this.#read(chunk) < length) break
    }
  }

  #onDrain(): void {
    if (!this.isLive) return
    this.onWritten()
    if (this.#state === "open") this.handler.onDrain()
    else if (!this.writer.blocked) this.#sendFin()
  }

  /**
   * Nagle's algorithm keeps `lastByte` in the kernel until the FIN joins it. The peer then cannot have
   * our last message, and answer it in vain, before it knows of the close.
   */
  #sendFin(lastByte?: Buffer): void {
    if (!this.mayHaveUnread) {
      this.destroy()
      return
    }
    this.#state = "ended"
    this.release()
    if (lastByte) this.#stream.setNoDelay?.(false).write(lastByte)
    this.#stream.end()
    this.onEnded()
  }

  #close(reason: Error | undefined, unencoded: number): void {
    if (this.#state === "closed") return
    this.#state = "closed"
    this.writer.close()
    this.#closeStream()
    this.release()
    this.handler.onClose(reason, this.writer.unwritten + unencoded)
  }
}
