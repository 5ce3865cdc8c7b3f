import {every, type Timer} from "../runtime/clock.js"
import {deadline} from "../runtime/deadline.js"
import {warn} from "../runtime/warnings.js"
import type {Channel, TransportSettings} from "../transports/transport.js"
import {
  CLOSED_FOR_MECHANISM,
  mismatch,
  subprotocolsOf,
} from "../transports/websocket/subprotocols.js"
import {type WebSocketAdapter, ZwsStream} from "../transports/websocket/zws-stream.js"
import {asError, errnoError} from "../util/errors.js"

/** As much of the browser's WebSocket as we use. Node's types do not have it in every version. */
interface PageSocket {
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

declare const WebSocket: new (url: string, subprotocols: string[]) => PageSocket
/** The page's, or the worker's. */
declare const self: {origin: string}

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

/** Makes one attempt. Returns a function that cancels it. */
export function dialFromPage(
  url: string,
  settings: TransportSettings,
  done: (result: Channel | Error) => void,
): () => void {
  let socket: PageSocket
  try {
    socket = new WebSocket(url, subprotocolsOf(settings, "-"))
  } catch (error) {
    // Such as ws:// from a page that came over https.
    done(errnoError("EACCES", asError(error)))
    return () => undefined
  }
  const cancel = (): void => {
    timer?.cancel()
    socket.onopen = socket.onerror = null
    socket.close()
  }
  const fail = (code: string, problem: string): void => {
    cancel()
    done(errnoError(code, problem))
  }
  const limit = settings.connectTimeout || settings.handshakeInterval
  const timer =
    limit > 0
      ? deadline(limit, fail.bind(undefined, "ETIMEDOUT", `${url} did not open within ${limit} ms`))
      : undefined
  socket.binaryType = "arraybuffer"
  // Not `onclose`, which never comes if a Content-Security-Policy forbids the connection.
  socket.onerror = () => {
    fail("ECONNREFUSED", `${url} could not be opened: ${likelyCauses()}`)
  }
  socket.onopen = () => {
    timer?.cancel()
    socket.onerror = null
    const stream = new ZwsStream(settings)
    stream.open(new BrowserWebSocket(socket, stream, url, settings), socket.protocol, false)
    done({stream, address: url, host: ""})
  }
  return cancel
}

function likelyCauses(): string {
  return (
    `it may be down, have another path or mechanism, or lack ${self.origin} in webSocketOrigins. ` +
    "A browser tells only its console why"
  )
}

/**
 * A page cannot stop reading. So while its queue is full, what arrives is kept up to a limit, and then
 * the connection is closed. All that was kept is still delivered, and only then do we connect again.
 */
class BrowserWebSocket implements WebSocketAdapter {
  readonly #socket: PageSocket
  readonly #stream: ZwsStream
  #poll: Timer | undefined
  #buffered = 0
  #onSent: (() => void) | undefined

  constructor(socket: PageSocket, stream: ZwsStream, url: string, settings: TransportSettings) {
    this.#socket = socket
    this.#stream = stream
    const limit = settings.maxPeerMemory < 0 ? MAX_UNREAD : settings.maxPeerMemory
    socket.onmessage = ({data}) => {
      if (stream.unreadBytes <= limit) {
        stream.onMessage(typeof data === "string" ? data : Buffer.from(data))
        return
      }
      const problem = `the page has left more than ${limit} bytes from ${url} unread, so the connection was closed and later messages are lost`
      this.destroy()
      warn("PUREZMQ_PAGE_TOO_SLOW", problem)
      stream.onClosed(errnoError("ENOBUFS", problem))
    }
    socket.onclose = ({code, reason}) => {
      this.#poll?.cancel()
      stream.onClosed(code === CLOSED_FOR_MECHANISM ? mismatch(reason, settings) : undefined)
    }
  }

  send(messages: Buffer[], onSent: () => void): boolean {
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
    this.#socket.close(1000)
  }

  /** The browser still sends what it has been given. */
  destroy(): void {
    this.#poll?.cancel()
    this.#socket.onmessage = this.#socket.onclose = null
    this.end()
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
