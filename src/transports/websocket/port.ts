import type {IncomingMessage, Server} from "node:http"
import type {Socket} from "node:net"
import {isDeepStrictEqual} from "node:util"
import type {Timer} from "../../runtime/clock.js"
import {deadline} from "../../runtime/deadline.js"
import {printable} from "../../util/bytes.js"
import {asError, errnoError} from "../../util/errors.js"
import {PendingHandshakes, MAX_PENDING_HANDSHAKES} from "../pending-handshakes.js"
import {socketOf} from "../net.js"
import {acceptFilterDenial} from "../subnets.js"
import {tcp} from "../tcp.js"
import type {Channel, Listener, TransportSettings} from "../transport.js"
import {loadWs, type WsPackage} from "./ws-package.js"
import {pathOf, PathTable} from "./path-table.js"
import {hasBody, refuse} from "./route.js"

const DEFAULT_REQUEST_TIMEOUT = 30_000

/** A connection whose HTTP request has yet to come. */
interface PendingRequest {
  readonly key: string
  readonly socket: Socket
  readonly host: string
  readonly timer: Timer
}

const ports = new Set<WebSocketPort>()

/** A port that we listen on for WebSockets. The sockets of one thread can share it, a path each. */
export class WebSocketPort {
  readonly ready: Promise<void>
  readonly paths = new PathTable(this.#closeIfUnused.bind(this))
  readonly #requested: string
  readonly #tls: object | undefined
  readonly #listener: Listener
  readonly #pendingHandshakes = new PendingHandshakes<PendingRequest>()
  /**
   * Keyed by the peer's address, the only thing that ties a TLS socket to its underlying socket.
   */
  readonly #requests = new Map<string, PendingRequest>()
  readonly #server: Server

  /** `tls` is there for wss:// only. */
  static at(
    hostAndPort: string,
    tls: object | undefined,
    settings: TransportSettings,
  ): WebSocketPort {
    const isAnyPort = /:(\*|0)$/.test(hostAndPort)
    const port = [...ports].find(candidate =>
      [candidate.#requested, candidate.hostAndPort].includes(hostAndPort),
    )
    if (port === undefined || isAnyPort) return new WebSocketPort(hostAndPort, tls, settings)
    // One path must not quietly go without the certificates or the client checks that it asked for.
    if (isDeepStrictEqual(port.#tls, tls)) return port
    throw errnoError(
      "EADDRINUSE",
      "paths can share a port only if their scheme and tls option are the same",
    )
  }

  private constructor(hostAndPort: string, tls: object | undefined, settings: TransportSettings) {
    this.#requested = hostAndPort
    this.#tls = tls
    this.#server = createServer(tls)
      .on("upgrade", this.#onUpgrade.bind(this))
      .on("request", refuseRequest)
      .on("checkContinue", refuseRequest)
      .on("checkExpectation", refuseRequest)
      .on("clientError", (error: Error, socket: Socket) => {
        socket.destroy()
        this.#report(
          errnoError(
            "EINVAL",
            `a connection failed before its WebSocket request: ${error.message}`,
          ),
        )
      })
    // Each path has a filter of its own.
    this.#listener = tcp.listen(
      hostAndPort,
      {...settings, tcpAcceptFilter: []},
      {
        onChannel: this.#onConnection.bind(this),
        onError: this.#report.bind(this),
      },
    )
    ports.add(this)
    this.ready = Promise.all([this.#listener.ready, loadWs()]).then(() => undefined)
  }

  get hostAndPort(): string {
    return this.#listener.endpoint.slice("tcp://".length)
  }

  #closeIfUnused(): void {
    if (this.paths.routes.length > 0) return
    ports.delete(this)
    this.#listener.close()
    for (const pending of this.#requests.values()) this.#drop(pending)
  }

  #onConnection(channel: Channel): void {
    const socket = socketOf(channel)
    if (!this.paths.routes.some(route => route.allows(channel.host))) {
      socket.destroy()
      this.#report(errnoError("EACCES", acceptFilterDenial(channel.address)))
      return
    }
    const key = keyOf(socket)
    const limits = this.paths.routes.map(({settings}) => settings.handshakeInterval)
    const limit = Math.min(...limits.map(interval => interval || DEFAULT_REQUEST_TIMEOUT))
    const timer = deadline(limit, () => {
      this.#drop(
        pending,
        errnoError(
          "ETIMEDOUT",
          `${channel.address} sent no WebSocket request within handshakeInterval (${limit} ms)`,
        ),
      )
    })
    const pending = {key, socket, host: channel.host, timer}
    this.#requests.set(key, pending)
    socket.once("close", this.#release.bind(this, pending))
    const oldest = this.#pendingHandshakes.add(pending, pending.host)
    this.#server.emit("connection", socket)
    if (oldest)
      this.#drop(
        oldest,
        errnoError(
          "ENOBUFS",
          `more than ${MAX_PENDING_HANDSHAKES} HTTP requests are pending, and this is the oldest`,
        ),
      )
  }

  #onUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on("error", () => undefined)
    if (hasBody(request)) {
      refuse(socket, 400)
      return
    }
    const pending = this.#requests.get(keyOf(socket))
    const dispatch = (ws: WsPackage): void => {
      // It has been refused already if an ordinary request came before this one.
      if (!socket.writable) return
      if (pending) this.#release(pending)
      // libzmq ignores the path, so its clients may give any. The root takes those that are not bound.
      const route = this.paths.get(pathOf(request)) ?? this.paths.get("/")
      if (route) route.accept(ws, request, socket, head)
      else {
        refuse(socket, 404)
        this.#report(
          errnoError("ENOENT", `nothing is bound at the path ${printable(pathOf(request))}`),
        )
      }
    }
    loadWs()
      .then(dispatch)
      .catch(() => socket.destroy())
  }

  #drop(pending: PendingRequest, reason?: Error): void {
    this.#release(pending)
    pending.socket.destroy()
    if (reason) this.#report(reason)
  }

  #release(pending: PendingRequest): void {
    pending.timer.cancel()
    this.#pendingHandshakes.delete(pending, pending.host)
    if (this.#requests.get(pending.key) === pending) this.#requests.delete(pending.key)
  }

  /** Reports to every path, since it is not known which one the connection was for. */
  #report(error: Error): void {
    for (const {handler} of this.paths.routes) handler.onError(error)
  }
}

/** It never listens, and only reads the requests of the connections that it is given. */
function createServer(tls: object | undefined): Server {
  if (tls === undefined) return process.getBuiltinModule("node:http").createServer()
  try {
    return process.getBuiltinModule("node:https").createServer(tls)
  } catch (error) {
    throw errnoError("EINVAL", `the tls option cannot be used: ${asError(error).message}`)
  }
}

/** Only the first of several pipelined requests is answered. */
function refuseRequest({socket}: IncomingMessage): void {
  if (socket.writableEnded) return
  refuse(socket.pause(), 426, "Upgrade: websocket\r\n")
  socket.end()
}

function keyOf({remoteAddress, remotePort, localAddress}: Socket): string {
  return [remoteAddress, remotePort, localAddress].join()
}
