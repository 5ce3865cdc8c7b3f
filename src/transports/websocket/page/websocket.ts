import {every, type Timer} from "../../../platform/node/clock.js"
import {warn} from "../../../platform/warnings.js"
import type {TransportSettings} from "../../transport.js"
import {CLOSED_FOR_MECHANISM, mismatch} from "../subprotocols.js"
import {type WebSocketAdapter, ZwsStream} from "../zws-stream.js"
import {errnoError} from "../../../util/errors.js"
import {onPageState} from "../../../platform/browser/page-lifecycle.js"
import {asTurn} from "../../../platform/browser/clock.js"

/** As much of the browser's WebSocket as we use. Node's types do not have it in every version. */
export interface PageSocket {
  binaryType: string
  readonly protocol: string
  readonly bufferedAmount: number
  readonly readyState: number
  onopen: (() => void) | null
  onerror: (() => void) | null
  onmessage: ((event: {data: ArrayBuffer | string}) => void) | null
  onclose: ((event: {code: number; reason: string}) => void) | null
  send(message: Uint8Array): void
  close(code?: number): void
}

const OPEN = 1
/**
 * The browser buffers without limit. We stop at this size, so that `send` applies back-pressure.
 */
const MAX_BUFFERED = 1024 ** 2
/** Less than this drains even to a dead peer. A larger backlog shrinks only if the peer reads. */
const BACKLOG = 64 * 1024
/** The polling interval in ms. A browser's WebSocket has no drain event. */
const DRAIN_POLL = 5
/** What a page that does not read may hold beyond its high-water mark, if it has no `maxPeerMemory`. */
const MAX_UNREAD = 32 * 1024 ** 2

/**
 * A page cannot stop reading. So while its queue is full, what arrives is kept up to a limit. Credit
 * stops our own server there. The connection to any other is closed: all that was kept is still
 * delivered, and only then do we connect again.
 */
export class BrowserWebSocket implements WebSocketAdapter {
  readonly maxUnread: number

  readonly #socket: PageSocket
  readonly #stream: ZwsStream
  readonly #stopWatchingPage: () => void
  #poll: Timer | undefined
  #buffered = 0
  #hasEnded = false
  #onSent: (() => void) | undefined

  /** `address` is for messages, so it is redacted. */
  constructor(socket: PageSocket, stream: ZwsStream, address: string, settings: TransportSettings) {
    this.#socket = socket
    this.#stream = stream
    const limit = (this.maxUnread =
      settings.maxPeerMemory < 0 ? MAX_UNREAD : settings.maxPeerMemory)
    socket.onmessage = ({data}) => {
      if (stream.unreadBytes <= limit || stream.credit?.isAgreed) {
        const message = typeof data === "string" ? data : Buffer.from(data)
        // Reading may have paused only until the next turn. If that never came, the page would look slow.
        if (stream.unreadBytes > 0) asTurn(stream.onMessage.bind(stream, message))
        else stream.onMessage(message)
        return
      }
      const problem = `the page has left more than ${limit} bytes from ${address} unread, so the connection was closed and later messages are lost`
      this.destroy()
      warn("PUREZMQ_PAGE_TOO_SLOW", problem)
      stream.onClosed(errnoError("ENOBUFS", problem))
    }
    socket.onclose = ({code, reason}) => {
      this.#release()
      stream.onClosed(code === CLOSED_FOR_MECHANISM ? mismatch(reason, settings) : undefined)
    }
    this.#stopWatchingPage = onPageState("away", () => {
      const problem = `the page was left, so its connection to ${address} was closed`
      // A close that the program has asked for is no error.
      const error = this.#hasEnded ? undefined : errnoError("ECONNABORTED", problem)
      this.destroy()
      stream.onClosed(error)
    })
  }

  send(messages: Uint8Array[], onSent: () => void): boolean {
    const socket = this.#socket
    // A closing socket would silently discard them. Left unconfirmed, they are counted as lost.
    if (socket.readyState !== OPEN) return false
    for (const message of messages) socket.send(message)
    this.#buffered = socket.bufferedAmount
    if (this.#buffered >= BACKLOG) this.#poll ??= every(DRAIN_POLL, this.#watchBacklog.bind(this))
    if (this.#buffered < MAX_BUFFERED) return true
    this.#onSent = onSent
    return false
  }

  setPaused(): void {
    // A browser's WebSocket cannot be paused.
  }

  end(): void {
    this.#hasEnded = true
    this.#socket.close(1000)
  }

  /** The browser still sends what it has been given. */
  destroy(): void {
    this.#release()
    this.end()
  }

  #release(): void {
    this.#poll?.cancel()
    this.#stopWatchingPage()
    this.#socket.onmessage = this.#socket.onclose = null
  }

  #watchBacklog(): void {
    const before = this.#buffered
    this.#buffered = this.#socket.bufferedAmount
    if (this.#buffered < before) this.#stream.emit("activity")
    if (this.#buffered < BACKLOG) {
      this.#poll?.cancel()
      this.#poll = undefined
    }
    if (this.#buffered >= MAX_BUFFERED) return
    const onSent = this.#onSent
    this.#onSent = undefined
    onSent?.()
  }
}
