import {readSync} from "node:fs"
import type {Socket} from "node:net"
import {IS_NODE, IS_WINDOWS} from "../runtime/host.js"
import {ownCopy} from "../util/bytes.js"
import type {KernelView} from "./transport.js"

/** Both fields are undocumented, and of no use on Windows. Without them, answers are "unknown". */
interface Handle {
  readonly fd?: number
  readonly writeQueueSize?: number
}

type Done = (error?: Error | null) => void

const HAS_HANDLES = IS_NODE && !IS_WINDOWS

/** Enough for the PINGs of a long wait. A peer that has sent more is left to the event loop. */
const PEEK_SIZE = 16 * 1024
let peeked: Buffer | undefined

/**
 * Tracks the outcome of a `net` socket's writes. Node destroys a socket when a write fails, which
 * discards unread data from the peer. Here a failed write just never completes; reading continues
 * to the end of the stream, and that closes the socket.
 */
export class SocketKernel implements KernelView {
  readonly #socket: Socket
  #isWriting = false
  #failedSynchronously = false
  #queuedAtClose: number | undefined

  constructor(socket: Socket) {
    this.#socket = socket
    const inherited = Object.getPrototypeOf(socket) as Socket
    socket._write = (chunk, encoding, done) => {
      inherited._write.call(socket, chunk, encoding, this.#wrapWriteCallback(done))
      this.#isWriting = false
    }
    socket._destroy = (error, done) => {
      this.#queuedAtClose = this.#handle?.writeQueueSize
      inherited._destroy.call(socket, error, done)
    }
    if (inherited._writev === undefined) return
    socket._writev = (chunks, done) => {
      inherited._writev?.call(socket, chunks, this.#wrapWriteCallback(done))
      this.#isWriting = false
    }
  }

  /** The queue is also empty after a write that failed part of the way, so zero says nothing. */
  unwritten(size: number): number | undefined {
    if (this.#failedSynchronously && HAS_HANDLES) return size
    return (this.#handle?.writeQueueSize ?? this.#queuedAtClose) || undefined
  }

  /** EOF can be seen only after the pending data, so that is read and pushed to the stream. */
  hasHungUp(): boolean | undefined {
    const fd = this.#handle?.fd ?? -1
    // Unread data in the stream means back-pressure, which reading more would defeat.
    if (fd < 0 || this.#socket.readableLength > 0) return undefined
    const bytes = (peeked ??= Buffer.allocUnsafeSlow(PEEK_SIZE))
    let length = 0
    try {
      for (let read; length < PEEK_SIZE; length += read) {
        if ((read = readSync(fd, bytes, length, PEEK_SIZE - length, null)) === 0) return true
      }
      return undefined
    } catch (error) {
      const {code} = error as NodeJS.ErrnoException
      return code === "EAGAIN" ? false : code === "ECONNRESET" || code === "EPIPE" || undefined
    } finally {
      if (length > 0) this.#pushToStream(ownCopy(bytes, 0, length))
    }
  }

  get #handle(): Handle | undefined {
    return (HAS_HANDLES && (this.#socket as {_handle?: Handle | null})._handle) || undefined
  }

  /** Pauses during the push, or the stream's reader would run re-entrantly inside our caller. */
  #pushToStream(chunk: Buffer): void {
    const wasPaused = this.#socket.isPaused()
    this.#socket.pause().push(chunk)
    if (!wasPaused) this.#socket.resume()
  }

  #wrapWriteCallback(done: Done): Done {
    this.#isWriting = true
    return error => {
      const code = error && "code" in error && error.code
      if (code !== "EPIPE" && code !== "ECONNRESET") done(error)
      else this.#failedSynchronously = this.#isWriting
    }
  }
}
