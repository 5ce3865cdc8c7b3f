import type {IncomingMessage} from "node:http"
import type {Duplex} from "node:stream"
import {nextTurn} from "../../platform/node/clock.js"

/** All the headers of libzmq's request, in its order. It has no User-Agent. */
const LIBZMQ_HEADERS =
  "host,upgrade,connection,sec-websocket-key,sec-websocket-protocol,sec-websocket-version"

/** Sends an HTTP error and closes, without waiting for the peer to read it. */
export function refuse(socket: Duplex, status: number, headers = ""): void {
  const {STATUS_CODES} = process.getBuiltinModule("node:http")
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${headers}`
  socket.on("error", () => undefined).write(`${head}Connection: close\r\nContent-Length: 0\r\n\r\n`)
  nextTurn(() => socket.destroy())
}

/** For what can pass. libzmq gives an endpoint up for good at any HTTP error, but not at a plain close. */
export function refuseForNow(request: IncomingMessage, socket: Duplex, status: 404 | 503): void {
  if (Object.keys(request.headers).join() === LIBZMQ_HEADERS) socket.destroy()
  else refuse(socket, status)
}
