import {subscribe, unsubscribe} from "node:diagnostics_channel"
import type {IncomingMessage, Server, ServerResponse} from "node:http"
import type {Duplex} from "node:stream"
import {formatAddress} from "../tcp/address.js"
import {REQUEST_CHANNEL, type RequestStart} from "./answers.js"
import {pathOf, PathTable, targetOf} from "./path-table.js"
import {refuse} from "./refusal.js"
import {replayOf} from "./replay.js"
import {hasBody} from "./upgrade.js"

/** Node passes on no more headers than this, unless the server says otherwise, but acts on them all. */
const DEFAULT_MAX_HEADERS = 1000

const instances = new WeakMap<Server, ProgramServer>()

/** Our paths on a program's own HTTP server. Its limits and timeouts govern the request. */
export class ProgramServer {
  readonly paths = new PathTable(this.#updateListeners.bind(this))
  readonly #server: Server
  /** The responses of each connection that have yet to be sent, oldest first. */
  readonly #unfinished = new WeakMap<Duplex, Set<ServerResponse>>()

  static of(server: Server): ProgramServer {
    const instance = instances.get(server) ?? new ProgramServer(server)
    instances.set(server, instance)
    return instance
  }

  private constructor(server: Server) {
    this.#server = server
  }

  get isSecure(): boolean {
    return "setSecureContext" in this.#server
  }

  /** Undefined until it listens on a port. */
  get hostAndPort(): string | undefined {
    const bound = this.#server.address()
    if (bound === null || typeof bound === "string") return undefined
    return formatAddress(bound.address, bound.port)
  }

  /**
   * Ours goes first, to see the request before another listener has changed it or removed itself.
   */
  #updateListeners(): void {
    this.#server.off("upgrade", this.#onUpgrade)
    unsubscribe(REQUEST_CHANNEL, this.#onRequest)
    if (this.paths.handlers.length === 0) return
    this.#server.prependListener("upgrade", this.#onUpgrade)
    subscribe(REQUEST_CHANNEL, this.#onRequest)
  }

  readonly #onRequest = (message: unknown): void => {
    const {server, socket, response} = message as RequestStart
    if (server !== this.#server) return
    const responses = this.#unfinished.get(socket) ?? new Set()
    this.#unfinished.set(socket, responses.add(response))
    response.once("close", () => responses.delete(response))
  }

  readonly #onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
    const isWebSocket = request.headers.upgrade?.toLowerCase() === "websocket" && !hasBody(request)
    const upgrades = isWebSocket ? this.paths.get(pathOf(request)) : undefined
    const listeners = this.#server.listeners("upgrade")
    // Another listener may guard our path by `request.url`, and must not be shown another spelling.
    if (upgrades && (request.url === targetOf(request) || listeners[0] === this.#onUpgrade)) {
      request.url = targetOf(request)
      upgrades.handleUpgrade({request, socket: request.socket, head})
    } else if (listeners.length === 1) {
      this.#replayInOrder(request, stream, head)
    }
  }

  /** Waits for the previous response, because responses must keep the order of their requests. */
  #replayInOrder(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    const {socket} = request
    const earlier = [...(this.#unfinished.get(socket) ?? [])]
    const previous = earlier.at(-1)
    if (previous === undefined) {
      this.#replayAsRequest(request, stream, head)
      return
    }
    // At an upgrade Node stops passing this on, and a streamed response would wait for it for ever.
    const onDrain = (): void => {
      for (const response of earlier)
        if (response.socket === socket && response.writableNeedDrain) response.emit("drain")
    }
    socket.on("drain", onDrain)
    stream.on("error", () => undefined)
    previous.once("close", () => {
      socket.off("drain", onDrain)
      if (!stream.writable) return
      // The server has just started the timer for an idle connection.
      socket.setTimeout(this.#server.timeout)
      this.#replayAsRequest(request, stream, head)
    })
  }

  /**
   * A server with no "upgrade" listener serves upgrades as ordinary requests, and adding ours
   * disabled that. So the request is replayed to the server with our listener removed.
   */
  #replayAsRequest(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    const server = this.#server
    const maxHeaders = server.maxHeadersCount ?? DEFAULT_MAX_HEADERS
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
      this.#updateListeners()
    }
  }
}
