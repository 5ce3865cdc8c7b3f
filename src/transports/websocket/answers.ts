/**
 * Tells whether an upgrade request has been answered already. Node has no flag for that. But whatever
 * a connection has written since its last ordinary response can only be such an answer.
 */
import {channel, subscribe} from "node:diagnostics_channel"
import type {ServerResponse} from "node:http"
import type {Socket} from "node:net"

const REQUEST_CHANNEL = "http.server.request.start"

/** A connection's `bytesWritten` at the end of its last response. All copies of the package share it. */
const RESPONDED = Symbol.for("purezmq.bytesResponded")
type CountedSocket = Socket & {[RESPONDED]?: number}

export function isAnswered(socket: CountedSocket): boolean {
  return socket.bytesWritten > (socket[RESPONDED] ?? 0)
}

function onRequest(message: unknown): void {
  const {socket, response} = message as {socket: CountedSocket; response: ServerResponse}
  const [parser] = socket.listeners("data")
  // An upgrade removes that listener. A client can pipeline one so that its refusal is written
  // before the response ends, and the refusal must not pass for a part of the response.
  response.once("prefinish", () => {
    if (socket.listeners("data").includes(parser)) socket[RESPONDED] = socket.bytesWritten
  })
}

// At load, because `handleUpgrade` first sees a connection when it is too late to count. By one copy
// only, because a subscriber is never collected, and Jest loads a copy for each test file.
const counting = channel("purezmq.countsResponses")
if (!counting.hasSubscribers) {
  subscribe(counting.name, () => undefined)
  subscribe(REQUEST_CHANNEL, onRequest)
}
