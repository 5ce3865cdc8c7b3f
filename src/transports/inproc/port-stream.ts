import {Duplex} from "node:stream"
import type {MessagePort} from "node:worker_threads"
import {inMicrotask} from "../../platform/node/clock.js"
import {ownJoin} from "../../util/bytes.js"

/** Bytes; a number of bytes that the reader has consumed; or `null`, the end of the stream. */
type Packet = Uint8Array | number | null

/** How many bytes may be on their way, like a kernel's socket buffer. */
const WINDOW = 1024 * 1024

/** A byte stream over a MessagePort, with back-pressure. It ends if the other thread does. */
export class PortStream extends Duplex {
  /** A long frame is posted in one piece, so that it arrives even if this thread then ends. */
  readonly takesWholeFrames = true
  readonly deliversAfterClose = true
  readonly #port: MessagePort
  #window = WINDOW
  #inFlight = 0
  #unacknowledged = 0
  #blockedWrite: (() => void) | undefined

  constructor(port: MessagePort) {
    super()
    this.#port = port
    port.on("message", (packet: Packet) => {
      this.#onPacket(packet)
    })
    port.on("close", () => this.push(null))
    port.unref()
  }

  /** What has been posted reaches the other thread even if this one ends. */
  ignoreBackPressure(ignores: boolean): void {
    // Deferred, or the writer would run re-entrantly inside our caller.
    if (ignores && this.#window === WINDOW) inMicrotask(this.#unblock.bind(this))
    this.#window = ignores ? Infinity : WINDOW
  }

  override _writev(chunks: Array<{chunk: Buffer}>, done: () => void): void {
    // The caller reuses the chunks, and our own copy can be transferred instead of cloned.
    const bytes = ownJoin(chunks.map(({chunk}) => chunk))
    this.#inFlight += bytes.length
    this.#port.postMessage(bytes, [bytes.buffer as ArrayBuffer])
    if (this.#inFlight < this.#window) done()
    else this.#blockedWrite = done
  }

  override _final(done: () => void): void {
    this.#port.postMessage(null)
    done()
  }

  override _read(): void {
    if (this.#unacknowledged < WINDOW / 4) return
    this.#port.postMessage(this.#unacknowledged)
    this.#unacknowledged = 0
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // Not every runtime tells the other end of a close.
    this.#port.postMessage(null)
    this.#port.close()
    done(error)
  }

  #onPacket(packet: Packet): void {
    if (packet === null) {
      this.push(null)
    } else if (typeof packet !== "number") {
      this.#unacknowledged += packet.length
      this.push(Buffer.from(packet.buffer))
    } else if ((this.#inFlight -= packet) < this.#window) {
      this.#unblock()
    }
  }

  #unblock(): void {
    const done = this.#blockedWrite
    this.#blockedWrite = undefined
    done?.()
  }
}
