import {readSync} from "node:fs"
import type {Socket} from "node:net"
import {IS_NODE, IS_WINDOWS} from "../platform/node/host.js"
import {ownCopy} from "../util/bytes.js"
import type {KernelView} from "./transport.js"

/** It is undocumented, and of no use on Windows. Without it, the answer is "unknown". */
interface Handle {
  readonly fd?: number
}

type Done = (error?: Error | null) => void

const HAS_HANDLES = IS_NODE && !IS_WINDOWS

/** Enough for the PINGs of a long wait. A peer that has sent more is left to the event loop. */
const PEEK_SIZE = 16 * 1024
let peeked: Buffer | undefined

/**
 * Guards a `net` socket's writes. Node destroys a socket when a write fails, which
 * discards unread data from the peer. Here a failed write just never completes; reading continues
 * to the end of the stream, and that closes the socket.
 */
export class SocketKernel implements KernelView {
  readonly #socket: Socket

  constructor(socket: Socket) {
    this.#socket = socket
    const inherited = Object.getPrototypeOf(socket) as Socket
    socket._write = (chunk, encoding, done) => {
      inherited._write.call(socket, chunk, encoding, ignoringLoss(done))
    }
    if (inherited._writev === undefined) return
    socket._writev = (chunks, done) => {
      inherited._writev?.call(socket, chunks, ignoringLoss(done))
    }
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
}

function ignoringLoss(done: Done): Done {
  return error => {
    const code = error && "code" in error && error.code
    if (code !== "EPIPE" && code !== "ECONNRESET") done(error)
  }
}
