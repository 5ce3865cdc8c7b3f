import {readSync} from "node:fs"
import type {Socket} from "node:net"
import {IS_NODE, IS_WINDOWS} from "../runtime/host.js"
import {ownCopy} from "../util/bytes.js"
import type {KernelView} from "./transport.js"

/** Both are undocumented, and of no use on Windows. Without them we know less, and nothing false. */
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
 * Follows the fate of a `net` socket's writes. Node destroys a socket when a write fails, and with
 * it what the peer sent before it left. Here a failed write just never completes; reading goes on to
 * the end of the stream, and that closes it.
 */
export class SocketKernel implements KernelView {
  readonly #socket: Socket
  #isWriting = false
  #wasRefused = false
  #queuedAtClose: number | undefined

  constructor(socket: Socket) {
    this.#socket = socket
    const inherited = Object.getPrototypeOf(socket) as Socket
    socket._write = (chunk, encoding, done) => {
      inherited._write.call(socket, chunk, encoding, this.#begin(done))
      this.#isWriting = false
    }
    socket._destroy = (error, done) => {
      this.#queuedAtClose = this.#handle?.writeQueueSize
      inherited._destroy.call(socket, error, done)
    }
    if (inherited._writev === undefined) return
    socket._writev = (chunks, done) => {
      inherited._writev?.call(socket, chunks, this.#begin(done))
      this.#isWriting = false
    }
  }

  /** The queue is also empty after a write that failed part of the way, so zero says nothing. */
  unwritten(size: number): number | undefined {
    if (this.#wasRefused && HAS_HANDLES) return size
    return (this.#handle?.writeQueueSize ?? this.#queuedAtClose) || undefined
  }

  /** The end of a stream lies behind its data, so what is read on the way is handed to the stream. */
  hasHungUp(): boolean | undefined {
    const fd = this.#handle?.fd ?? -1
    // What is waiting unread is there for back-pressure, which this must not undo.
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
      if (length > 0) this.#handOver(ownCopy(bytes, 0, length))
    }
  }

  get #handle(): Handle | undefined {
    return (HAS_HANDLES && (this.#socket as {_handle?: Handle | null})._handle) || undefined
  }

  /** Paused meanwhile, or its reader would run in the middle of our caller. */
  #handOver(chunk: Buffer): void {
    const wasPaused = this.#socket.isPaused()
    this.#socket.pause().push(chunk)
    if (!wasPaused) this.#socket.resume()
  }

  #begin(done: Done): Done {
    this.#isWriting = true
    return error => {
      const code = error && "code" in error && error.code
      if (code !== "EPIPE" && code !== "ECONNRESET") done(error)
      else this.#wasRefused = this.#isWriting
    }
  }
}
