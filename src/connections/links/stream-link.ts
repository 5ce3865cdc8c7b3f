import {type Link, type LinkHandler, NOTHING_UNSENT, type Unsent} from "../../pipes/link.js"
import {now, type Timer} from "../../runtime/clock.js"
import {deadline} from "../../runtime/deadline.js"
import {ReadGate} from "../../runtime/read-gate.js"
import {runThrottled} from "../../runtime/throttle.js"
import type {ByteStream, KernelView, StreamChannel} from "../../transports/transport.js"
import {asError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {BatchWriter, type Unwritten} from "./batch-writer.js"

/** After our FIN, a peer that is silent for this long no longer holds up `shutdown` or the exit. */
const QUIET_PERIOD = 1000
/** The same, for a peer that is known to speak up now and then. */
const QUIET_PERIOD_WITH_PINGS = 15_000

const FULL_READ = 64 * 1024

/**
 * A link over a byte stream: reading, batched writing, and closing.
 *
 *     open → flushing → ended → closed
 *
 * Closing a TCP socket with unread input, or input yet to come, makes the kernel reset the
 * connection and discard what it has not sent. So `end` writes everything, sends FIN, and then
 * reads and discards until the peer's FIN.
 */
export abstract class StreamLink implements Link {
  readonly lossless = false
  protected readonly handler: LinkHandler
  protected readonly writer: BatchWriter
  protected readonly gate: ReadGate
  protected peerPings = false
  readonly #stream: ByteStream
  readonly #kernel: KernelView | undefined
  #state: "open" | "flushing" | "ended" | "closed" = "open"
  /** A chunk that waits at the turnstile. */
  #inLine: Buffer | undefined
  #reported = false
  #hasSent = false
  #endLimit = 0
  #endedAt = 0
  /** Reports the link as closed, though the peer has not closed its side. */
  #farewell: Timer | undefined
  /** Then closes the stream. A slow reader is silent too, so this comes much later. */
  #abandon: Timer | undefined

  constructor({stream, kernel}: StreamChannel, handler: LinkHandler) {
    this.#stream = stream
    this.#kernel = kernel
    this.handler = handler
    this.gate = new ReadGate(stream)
    this.writer = new BatchWriter(stream, {
      onProgress: this.heard.bind(this),
      onDrain: this.#onDrain.bind(this),
      isPeerGone: () => this.isPeerGone(),
    })
    const onLoss = (error?: Error): void => {
      this.#leaveLine()
      if (this.#state !== "closed") this.destroy(this.explainLoss(error))
    }
    stream.on("error", (error: Error) => {
      this.#leaveLine()
      this.#salvage()
      onLoss(error)
    })
    const onEnd = onLoss.bind(undefined, undefined)
    // The closing is ours to do, and to time.
    stream.allowHalfOpen = true
    stream.on("close", onEnd)
    stream.on("end", () => {
      if (this.queuesToLeave) runThrottled(onEnd)
      else onEnd()
    })
  }

  get congested(): boolean {
    return this.writer.congested
  }

  get hasUnsent(): boolean {
    return this.writer.blocked
  }

  abstract start(): void
  abstract announce(command: SubscriptionCommand, topic: Uint8Array): void
  protected abstract encode(frames: Frames): void
  /** Takes `chunk`, and returns how many bytes there was room for. A throw closes the connection. */
  protected abstract decode(chunk: Buffer): number

  send(frames: Frames): void {
    this.#hasSent = true
    try {
      this.encode(frames)
    } catch (error) {
      // Part of the message is in the output, so the stream cannot go on.
      this.#close(asError(error), 1)
      return
    }
    this.writer.commitMessage()
  }

  setPaused(paused: boolean): void {
    this.gate.hold(paused)
  }

  ignoreBackPressure(ignores: boolean): void {
    this.#stream.ignoreBackPressure?.(ignores)
  }

  end(limit: number): void {
    if (this.#state !== "open") return
    this.#state = "flushing"
    this.#endLimit = limit
    this.setPaused(false)
    this.writer.flush()
    if (!this.writer.blocked) this.#sendFin()
  }

  destroy(reason?: Error): void {
    this.#close(reason, 0)
  }

  protected get isLive(): boolean {
    return this.#state === "open" || this.#state === "flushing"
  }

  protected startReading(): void {
    this.#stream.on("data", this.#onData.bind(this))
    this.gate.hold(this.gate.isHeld)
  }

  /** Runs a step that a peer's input can make throw. That costs the peer its connection only. */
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

  /** Whether a peer's hanging up is dealt with at the turnstile. A crowd may leave at once too. */
  protected get queuesToLeave(): boolean {
    return false
  }

  /** The messages in bytes that `encode` made. */
  protected recover(_chunks: Uint8Array[]): Frames[] {
    return []
  }

  /** The peer has given a sign of life. */
  protected heard(): void {
    // Nothing by default.
  }

  /** A write that had to wait has finished. */
  protected onWritten(): void {
    // Nothing by default.
  }

  /** Something has come in, even if it is nothing to decode. */
  protected noteInput(): void {
    if (this.#state === "ended") this.#onLateData()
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
    this.#inLine = chunk
    if (!runThrottled(this.#leaveLine.bind(this))) this.gate.setInLine(true)
  }

  #leaveLine(): void {
    const chunk = this.#inLine
    if (chunk === undefined) return
    this.#inLine = undefined
    this.#onChunk(chunk)
    this.gate.setInLine(false)
  }

  #onChunk(chunk: Buffer): void {
    const {length} = chunk
    const used = this.#read(chunk)
    if (used < length && this.isLive) this.#stream.unshift(chunk.subarray(used))
    this.handler.onSettle(used)
    if (length >= FULL_READ) this.gate.charge(length)
  }

  #read(chunk: Buffer): number {
    const {length} = chunk
    this.noteInput()
    try {
      if (this.isLive) return this.decode(chunk)
    } catch (error) {
      this.destroy(asError(error))
    }
    return length
  }

  /** A reset comes after the bytes that a paused stream has already read, and must not undo them. */
  #salvage(): void {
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

  #sendFin(): void {
    if (!this.#hasSent) {
      this.destroy()
      return
    }
    this.#state = "ended"
    this.release()
    this.#stream.end()
    this.#endedAt = now()
    this.#awaitFin()
  }

  /** Starts both waits for the peer's FIN afresh. */
  #awaitFin(): void {
    this.#farewell?.cancel()
    this.#abandon?.cancel()
    const quiet = this.peerPings ? QUIET_PERIOD_WITH_PINGS : QUIET_PERIOD
    this.#farewell = deadline(quiet, this.#report.bind(this, undefined, NOTHING_UNSENT))
    this.#abandon = deadline(this.#endLimit, this.destroy.bind(this))
  }

  /** A peer that talks has yet to read our FIN. It keeps its stream, but not the process for ever. */
  #onLateData(): void {
    this.#awaitFin()
    if (now() - this.#endedAt >= this.#endLimit) this.#report(undefined, NOTHING_UNSENT)
  }

  #close(reason: Error | undefined, unencoded: number): void {
    if (this.#state === "closed") return
    this.#state = "closed"
    this.#farewell?.cancel()
    this.#abandon?.cancel()
    const takesBack = this.handler.takesBack && unencoded === 0
    // The last words may be an ERROR that tells the peer why.
    if (!takesBack) this.writer.flush()
    const unwritten = this.writer.takeUnwritten(this.#kernel)
    this.#stream.destroy()
    const messages = takesBack ? this.#takeBack(unwritten) : []
    this.release()
    const {possibly, preceding, isCut} = unwritten
    this.#report(reason, {lost: possibly + unencoded - messages.length, messages, preceding, isCut})
  }

  /** Reading our own bytes back costs a little now, and keeping each message would cost all the time. */
  #takeBack({chunks, held, certainly}: Unwritten): Frames[] {
    try {
      const messages = certainly > 0 ? this.recover(chunks) : []
      return messages.length === held ? messages.slice(held - certainly) : []
    } catch {
      // For want of memory. They are counted as lost.
      return []
    }
  }

  #report(reason: Error | undefined, unsent: Unsent): void {
    if (this.#reported) return
    this.#reported = true
    this.handler.onClose(reason, unsent)
  }
}
