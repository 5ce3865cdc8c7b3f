import {nextTurn} from "../../../platform/node/clock.js"
import {deadline} from "../../../platform/deadline.js"
import type {Channel, TransportSettings} from "../../transport.js"
import {Credit} from "../credit.js"
import {
  CLOSED_FOR_MECHANISM,
  mismatch,
  subprotocolsOf,
  TAKES_PIECES,
  USES_CREDIT,
} from "../subprotocols.js"
import {ZwsStream} from "../zws-stream.js"
import {errnoError} from "../../../util/errors.js"
import {redacted} from "../../../util/redact.js"
import {BrowserWebSocket, type PageSocket} from "./websocket.js"
import {noteFailure, openingLimit} from "./opening-limit.js"
import {isPageShown, onPageState} from "../../../platform/browser/page-lifecycle.js"

declare const WebSocket: new (url: string, subprotocols: string[]) => PageSocket

type Done = (result: Channel | Error) => void

/**
 * Makes one attempt, which waits while the page is away, and starts again if the page is left
 * before it ends. Returns a function that cancels it.
 */
export function dialFromPage(url: string, settings: TransportSettings, done: Done): () => void {
  let cancelOpening: (() => void) | undefined
  const start = (): void => {
    cancelOpening ??= openWebSocket(url, settings, result => {
      stopWatching()
      done(result)
    })
  }
  const suspend = (): void => {
    cancelOpening?.()
    cancelOpening = undefined
  }
  // Chromium needs a turn to abort an opening WebSocket, and by `away` there may be none left.
  const watches = [onPageState("shown", start), onPageState("leaving", suspend)]
  const stopWatching = (): void => {
    for (const stop of watches) stop()
  }
  if (isPageShown()) start()
  return () => {
    stopWatching()
    suspend()
  }
}

function openWebSocket(url: string, settings: TransportSettings, done: Done): () => void {
  const address = redacted(url)
  let socket: PageSocket
  try {
    const [preferred, ...others] = subprotocolsOf(settings, "-")
    socket = new WebSocket(url, [preferred, TAKES_PIECES, USES_CREDIT, ...others])
  } catch (error) {
    done(errnoError("EACCES", `the browser refuses ${address}: ${explainRefusal(error)}`))
    return () => undefined
  }
  let isOpening = true
  const stopOpening = (): void => {
    isOpening = false
    timer?.cancel()
    socket.onopen = socket.onerror = socket.onclose = null
  }
  const cancel = (): void => {
    if (!isOpening) return
    stopOpening()
    noteFailure()
    socket.close()
  }
  const fail = (code: string, problem: string): void => {
    if (!isOpening) return
    cancel()
    done(errnoError(code, `${address} ${problem}`))
  }
  const refuse = fail.bind(undefined, "ECONNREFUSED", `could not be opened: ${likelyCauses()}`)
  const handOver = (): ZwsStream => {
    stopOpening()
    const stream = new ZwsStream(settings)
    stream.pieces = "takes"
    const adapter = new BrowserWebSocket(socket, stream, address, settings)
    stream.credit = new Credit(adapter, adapter.maxUnread, false)
    stream.open(adapter, socket.protocol, false)
    done({stream, address, host: ""})
    return stream
  }
  const limit = openingLimit(settings)
  const timer =
    limit > 0
      ? deadline(limit, fail.bind(undefined, "ETIMEDOUT", `did not open within ${limit} ms`))
      : undefined
  socket.binaryType = "arraybuffer"
  socket.onopen = handOver
  // Firefox skips `open` if the server closes right after it has agreed.
  socket.onclose = ({code, reason}) => {
    if (code === CLOSED_FOR_MECHANISM) handOver().onClosed(mismatch(reason, settings))
    else refuse()
  }
  // A `close` says more, but none follows if a Content-Security-Policy forbids the connection.
  socket.onerror = nextTurn.bind(undefined, refuse)
  return cancel
}

/** In our own words, because the browser's may quote the URL. */
function explainRefusal(thrown: unknown): string {
  const {name} = Object(thrown) as {name?: unknown}
  if (name === "SyntaxError") return "it is not a valid WebSocket URL"
  if (name === "SecurityError")
    return "it may be an insecure WebSocket in a page that came over https, or on a blocked port"
  return "a Content-Security-Policy may forbid it. A browser tells only its console why"
}

function likelyCauses(): string {
  // A server that renders the page has none.
  const {origin = "our origin"} = globalThis as {origin?: string}
  return (
    `it may be down, have another path or mechanism, or lack ${origin} in webSocketOrigins. ` +
    "A browser tells only its console why"
  )
}
