import type {IncomingMessage} from "node:http"
import {isIP, type Socket} from "node:net"
import {asError, errnoError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import type {TransportSettings} from "../transport.js"
import {loadWs, NodeWire, WS_OPTIONS, type WsLibrary} from "./node-wire.js"
import {MECHANISM_HEADER, mismatch, type Speaker, subprotocolsOf} from "./subprotocols.js"
import {ZwsStream} from "./zws-stream.js"

/** The upgrade, and TLS before it, count as part of the handshake: they share its time limit and its events. */
export function upgrade(socket: Socket, url: string, settings: TransportSettings): ZwsStream {
  const stream = new ZwsStream(settings, () => socket.destroy())
  socket.on("error", error => {
    if (stream.wire === undefined) stream.onClosed(error)
  })
  loadWs()
    .then(library => {
      if (!stream.destroyed)
        request(
          library,
          url.startsWith("wss:") ? secure(socket, url, settings) : socket,
          url,
          settings,
          stream,
        )
    })
    .catch((error: unknown) => {
      stream.onClosed(asError(error))
    })
  return stream
}

function secure(socket: Socket, url: string, {tls}: TransportSettings): Socket {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "")
  const servername = isIP(host) ? undefined : host
  return process.getBuiltinModule("node:tls").connect({host, servername, ...tls, socket})
}

function request(
  library: WsLibrary,
  socket: Socket,
  url: string,
  speaker: Speaker,
  stream: ZwsStream,
): void {
  const offered = subprotocolsOf(speaker, "/")
  // The library refuses these names, so their header is handled around it.
  const headers = {"Sec-WebSocket-Protocol": offered.join(",")}
  const webSocket = new library.WebSocket(url, {
    ...WS_OPTIONS,
    headers,
    createConnection: () => socket,
  })
  let subprotocol = ""
  const fail = (error: Error): void => {
    if (stream.wire === undefined) stream.onClosed(error)
  }
  webSocket
    .on("error", (error: NodeJS.ErrnoException) => {
      const isLoss = ["ECONNRESET", "EPIPE"].includes(error.code ?? "")
      fail(isLoss ? error : refusal(`the WebSocket could not be opened: ${error.message}`, error))
    })
    .on("unexpected-response", (_, response) => {
      fail(explainResponse(response, speaker))
    })
    .on("upgrade", ({headers: answered}) => {
      subprotocol = answered["sec-websocket-protocol"] ?? ""
      delete answered["sec-websocket-protocol"]
    })
    .on("open", () => {
      if (offered.includes(subprotocol))
        stream.open(new NodeWire(webSocket, socket, stream), subprotocol, false)
      else
        fail(
          refusal("the peer is a WebSocket server, but does not speak ZWS 2.0 with our mechanism"),
        )
    })
}

function explainResponse({statusCode = 0, headers}: IncomingMessage, speaker: Speaker): Error {
  const mechanism = headers[MECHANISM_HEADER]
  if (typeof mechanism === "string") return mismatch(mechanism, speaker)
  const hint = statusCode === 404 ? ": it has no socket at this path" : ""
  const problem = `the peer answered the WebSocket request with HTTP status ${statusCode}${hint}`
  // A gateway says 502 while the server behind it restarts.
  return statusCode >= 500 ? errnoError("ECONNREFUSED", problem) : refusal(problem)
}

function refusal(problem: string, cause?: Error): ProtocolError {
  return Object.assign(new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem), cause && {cause})
}
