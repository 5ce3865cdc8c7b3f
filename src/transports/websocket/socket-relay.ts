import type {Socket} from "node:net"
import {Duplex} from "node:stream"
import {sizeOf} from "../../util/bytes.js"
import {SLICE_SIZE, SlicedWriter} from "../sliced-writer.js"

/**
 * The stream that the `ws` package is given in place of a socket, for two reasons. `ws` writes each
 * message in one piece, and this emits "progress" while the peer reads a long one. And Node's HTTP
 * client closes a socket that has anything to read, even if that is only the TLS handshake.
 */
export class SocketRelay extends Duplex {
  readonly isEncrypted: boolean

  readonly #socket: Socket
  readonly #writer: SlicedWriter
  #onWritten: (() => void) | undefined

  constructor(socket: Socket) {
    super({allowHalfOpen: socket.allowHalfOpen})
    this.isEncrypted = "encrypted" in socket
    this.#socket = socket
    this.#writer = new SlicedWriter(socket, SLICE_SIZE, {
      onProgress: () => this.emit("progress"),
      onWritten: () => this.#onWritten?.(),
    })
    // The reader may not have attached its error listener yet.
    this.on("error", () => undefined)
    socket
      .setTimeout(0)
      .setNoDelay(true)
      .on("data", (chunk: Buffer) => {
        if (!this.push(chunk)) socket.pause()
      })
      .on("end", () => this.push(null))
      .on("error", this.#onClosed.bind(this))
      .on("close", this.#onClosed.bind(this, undefined))
  }

  override _read(): void {
    this.#socket.resume()
  }

  override _writev(batch: Array<{chunk: Buffer}>, done: () => void): void {
    const chunks = batch.map(({chunk}) => chunk)
    if (this.#writer.write(chunks, sizeOf(chunks))) done()
    else this.#onWritten = done
  }

  override _final(done: () => void): void {
    this.#socket.end(() => {
      done()
    })
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket.destroy()
    done(error)
  }

  /** What a paused socket has already read must not be lost with it. */
  #onClosed(error: Error | undefined): void {
    if (this.destroyed) return
    this.#socket.removeAllListeners("data")
    for (let chunk; (chunk = this.#socket.read() as Buffer | null);) this.push(chunk)
    this.destroy(error)
  }
}
