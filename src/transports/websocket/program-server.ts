import {subscribe, unsubscribe} from "node:diagnostics_channel"
import type {IncomingMessage, Server, ServerResponse} from "node:http"
import {Socket} from "node:net"
import type {Duplex} from "node:stream"
import {errnoError} from "../../util/errors.js"
import {adopt} from "../net.js"
import {formatAddress} from "../tcp-address.js"
import {loadWs, type WsLibrary} from "./ws-package.js"
import {pathOf, PathTable} from "./path-table.js"
import {replayOf} from "./replay.js"
import {hasBody, refuse} from "./route.js"

/** Node passes on no more headers than this, unless the server says otherwise, but acts on them all. */
const USUAL_MAX_HEADERS = 1000
const REQUEST_CHANNEL = "http.server.request.start"

const hosts = new WeakMap<Server, ProgramServer>()

/** Our paths on a program's own HTTP server. Its limits and timeouts govern the request. */
export class ProgramServer {
  readonly paths = new PathTable(this.#listen.bind(this))
  readonly #server: Server
  /** The latest response of each connection, until it has been sent. */
  readonly #unfinished = new WeakMap<Duplex, ServerResponse>()

  static of(server: Server): ProgramServer {
    const host = hosts.get(server) ?? new ProgramServer(server)
    hosts.set(server, host)
    return host
  }

  private constructor(server: Server) {
    this.#server = server
  }

  get isSecure(): boolean {
    return "setSecureContext" in this.#server
  }

  /** Nothing until it listens on a port. */
  get hostAndPort(): string | undefined {
    const bound = this.#server.address()
    if (bound === null || typeof bound === "string") return undefined
    return formatAddress(bound.address, bound.port)
  }

  /** As the first listener, which sees the request before another has touched it or has left. */
  #listen(): void {
    this.#server.off("upgrade", this.#onUpgrade)
    unsubscribe(REQUEST_CHANNEL, this.#onRequest)
    if (this.paths.routes.length === 0) return
    this.#server.prependListener("upgrade", this.#onUpgrade)
    subscribe(REQUEST_CHANNEL, this.#onRequest)
  }

  readonly #onRequest = (message: unknown): void => {
    const {server, socket, response} = message as {
      server: Server
      socket: Duplex
      response: ServerResponse
    }
    if (server !== this.#server) return
    this.#unfinished.set(socket, response)
    response.once("close", () => {
      if (this.#unfinished.get(socket) === response) this.#unfinished.delete(socket)
    })
  }

  readonly #onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
    const {socket} = request
    const path = pathOf(request)
    const isWebSocket = request.headers.upgrade?.toLowerCase() === "websocket" && !hasBody(request)
    if (!this.paths.get(path) || !isWebSocket) {
      if (this.#server.listenerCount("upgrade") === 1) this.#handBackInTurn(request, stream, head)
      return
    }
    const {bytesWritten} = socket.on("error", () => undefined)
    const dispatch = (library: WsLibrary): void => {
      const route = this.paths.get(path)
      if (!socket.writable || socket.bytesWritten !== bytesWritten) {
        const problem = `another "upgrade" listener of the server took or refused a request for ${path}`
        route?.handler.onError(errnoError("ECONNABORTED", problem))
      } else if (route) {
        // So that it holds no process, and a failed write loses nothing that is unread.
        if (stream instanceof Socket) adopt(stream)
        else socket.unref()
        route.accept(library, request, socket, head)
      } else {
        refuse(socket, 404)
      }
    }
    loadWs()
      .then(dispatch)
      .catch(() => socket.destroy())
  }

  /** Answers have to keep the order of their requests. */
  #handBackInTurn(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    const earlier = this.#unfinished.get(request.socket)
    if (earlier === undefined) {
      this.#handBack(request, stream, head)
      return
    }
    stream.on("error", () => undefined)
    earlier.once("close", () => {
      if (!stream.writable) return
      // The server has just started the timer for an idle connection.
      request.socket.setTimeout(this.#server.timeout)
      this.#handBack(request, stream, head)
    })
  }

  /**
   * A server with no listener for upgrades serves them as ordinary requests, and ours has put an end
   * to that. So the request is played to the server again, while we are not listening.
   */
  #handBack(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    const server = this.#server
    const maxHeaders = server.maxHeadersCount ?? USUAL_MAX_HEADERS
    // If its Content-Length had been left out, its body would be read as another request.
    if (maxHeaders > 0 && request.rawHeaders.length >= 2 * maxHeaders) {
      refuse(stream, 431)
      return
    }
    const {connection, bytes} = replayOf(request, stream, head)
    // Only to Node's own listener. The program's have seen this connection already.
    const listeners = server.listeners(this.isSecure ? "secureConnection" : "connection")
    const serve = listeners.find(({name}) => name === "connectionListener") ?? listeners[0]
    server.off("upgrade", this.#onUpgrade)
    try {
      Reflect.apply(serve, server, [connection])
      connection.emit("data", bytes)
      connection.resume()
    } finally {
      this.#listen()
    }
  }
}
