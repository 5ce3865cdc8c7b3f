import type {IncomingMessage, Server} from "node:http"
import type {Socket} from "node:net"
import type {Timer} from "../../platform/node/clock.js"
import {deadline} from "../../platform/deadline.js"
import {printable} from "../../util/bytes.js"
import {errnoError, isError} from "../../util/errors.js"
import {PendingHandshakes, MAX_PENDING_HANDSHAKES} from "../pending-handshakes.js"
import {socketOf} from "../net.js"
import {acceptFilterDenial} from "../tcp/subnets.js"
import {parseBindAddress, type TcpAddress} from "../tcp/address.js"
import {tcp} from "../tcp/transport.js"
import {meetsClientChecks} from "../tls/renewal.js"
import {TlsServer} from "../tls/server.js"
import {connectionKey, destroyBeneathTls} from "../tls/socket.js"
import type {Channel, Listener, TransportSettings} from "../transport.js"
import {loadWs} from "./ws-package.js"
import {pathOf, PathTable} from "./path-table.js"
import {refuse, refuseForNow} from "./refusal.js"
import type {UpgradeHandler} from "./upgrade-handler.js"
import {hasBody, requestTimeout} from "./upgrade.js"

/** A connection whose HTTP request has yet to come. */
interface PendingRequest {
  readonly key: string
  readonly socket: Socket
  readonly address: string
  readonly host: string
  readonly timer: Timer
  /** As it was when the connection came. */
  readonly tls: object | undefined
}

const ports = new Set<WebSocketPort>()

/** A port that we listen on for WebSockets. The sockets of one thread can share it, a path each. */
export class WebSocketPort {
  readonly ready: Promise<void>
  readonly paths = new PathTable(this.#closeIfUnused.bind(this))
  /** Those of the first bind, which decide how the port listens. */
  readonly settings: TransportSettings
  /** The host as that bind spelled it. */
  readonly #requestedHost: string
  readonly #listener: Listener
  readonly #pendingHandshakes = new PendingHandshakes<PendingRequest>()
  readonly #requests = new Map<string, PendingRequest>()
  /** What each path last set. They differ while the sockets are renewed one after another. */
  readonly #tlsOfHandlers = new WeakMap<UpgradeHandler, object>()
  readonly #tlsServer: TlsServer | undefined
  readonly #server = this.#createServer()

  /** The ports of this thread that have this number, one for each local address. */
  static numbered(number: number): WebSocketPort[] {
    return [...ports].filter(port => number !== 0 && port.#address.port === number)
  }

  /** `tls` is there for wss:// only. */
  constructor(hostAndPort: string, tls: object | undefined, settings: TransportSettings) {
    this.settings = settings
    this.#requestedHost = parseBindAddress(hostAndPort).host
    this.#tlsServer = tls && new TlsServer(tls)
    // Each path has a filter and a keep-alive of its own.
    this.#listener = tcp.listen(
      hostAndPort,
      {...settings, tcpAcceptFilter: [], tcpKeepalive: 0},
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

  get tls(): object | undefined {
    return this.#tlsServer?.options
  }

  listensAt(host: string | undefined): boolean {
    return host === this.#requestedHost || host === this.#address.host
  }

  /** Returns the function that removes it. */
  add(path: string, upgrades: UpgradeHandler): () => void {
    if (this.tls) this.#tlsOfHandlers.set(upgrades, this.tls)
    return this.paths.add(path, upgrades)
  }

  /** Throws if the value is unusable. Returns the function that applies it. */
  prepareTls(upgrades: UpgradeHandler, tls: object): () => void {
    const renew = this.#tlsServer?.prepare(tls)
    return () => {
      renew?.()
      this.#tlsOfHandlers.set(upgrades, tls)
    }
  }

  get #address(): TcpAddress {
    return parseBindAddress(this.hostAndPort)
  }

  /** It never listens, and only reads the requests of the connections that it is given. */
  #createServer(): Server {
    return process
      .getBuiltinModule("node:http")
      .createServer()
      .on("upgrade", this.#onUpgrade.bind(this))
      .on("request", refuseRequest)
      .on("checkContinue", refuseRequest)
      .on("checkExpectation", refuseRequest)
      .on("clientError", (error: Error, socket: Socket) => {
        const address = this.#requests.get(connectionKey(socket))?.address
        socket.destroy()
        const problem = `a connection failed before its WebSocket request: ${error.message}`
        this.#report(errnoError("EINVAL", problem), address)
      })
  }

  #closeIfUnused(): void {
    if (this.paths.handlers.length > 0) return
    ports.delete(this)
    this.#listener.close()
    for (const pending of this.#requests.values()) this.#drop(pending)
  }

  #onConnection(channel: Channel): void {
    const socket = socketOf(channel).on("error", () => undefined)
    const address = channel.address.replace("tcp", this.tls ? "wss" : "ws")
    if (!this.paths.handlers.some(upgrades => upgrades.allows(channel.host))) {
      socket.destroy()
      this.#report(errnoError("EACCES", acceptFilterDenial(address)), address)
      return
    }
    const key = connectionKey(socket)
    const limit = Math.min(...this.paths.handlers.map(({settings}) => requestTimeout(settings)))
    const timer = deadline(limit, () => {
      this.#drop(
        pending,
        errnoError(
          "ETIMEDOUT",
          `${address} sent no WebSocket request within handshakeInterval (${limit} ms)`,
        ),
      )
    })
    const pending = {key, socket, address, host: channel.host, timer, tls: this.tls}
    this.#requests.set(key, pending)
    const oldest = this.#pendingHandshakes.add(pending, pending.host)
    if (this.#tlsServer) this.#tlsServer.accept(socket, this.#onSecured.bind(this, pending))
    else this.#server.emit("connection", socket)
    socket.once("close", this.#release.bind(this, pending))
    if (oldest)
      this.#drop(
        oldest,
        errnoError(
          "ENOBUFS",
          `more than ${MAX_PENDING_HANDSHAKES} HTTP requests are pending, and this is the oldest`,
        ),
      )
  }

  #onSecured(pending: PendingRequest, result: Socket | Error): void {
    if (this.#requests.get(pending.key) !== pending) return
    if (isError(result))
      this.#drop(pending, "errno" in result ? result : errnoError("EPROTO", result))
    else this.#server.emit("connection", result)
  }

  #onUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on("error", () => undefined)
    if (hasBody(request)) {
      refuse(socket, 400)
      return
    }
    // It has been refused already if an ordinary request came before this one.
    if (!socket.writable) return
    const pending = this.#requests.get(connectionKey(socket))
    if (pending) this.#release(pending)
    // Unlike libzmq, not even a lone socket takes other paths: their own sockets may be yet to bind.
    const upgrades = this.paths.get(pathOf(request))
    if (upgrades === undefined) {
      refuseForNow(request, socket, 404)
      const problem = `nothing is bound at the path ${printable(pathOf(request))}`
      this.#report(errnoError("ENOENT", problem), pending?.address)
    } else if (meetsClientChecks(pending?.tls, this.#tlsOfHandlers.get(upgrades))) {
      upgrades.handleUpgrade({request, socket, head, isOnOwnPort: true})
    } else {
      refuseForNow(request, socket, 503)
      const problem =
        "a client's certificate was not checked as this socket's tls option asks: give every socket on the port the same tls"
      upgrades.handler.onError(errnoError("EACCES", problem), pending?.address)
    }
  }

  #drop(pending: PendingRequest, reason?: Error): void {
    this.#release(pending)
    if (pending.tls) destroyBeneathTls(pending.socket)
    else pending.socket.destroy()
    if (reason) this.#report(reason, pending.address)
  }

  #release(pending: PendingRequest): void {
    pending.timer.cancel()
    this.#pendingHandshakes.delete(pending, pending.host)
    if (this.#requests.get(pending.key) === pending) this.#requests.delete(pending.key)
  }

  /** Reports to every path, since it is not known which one the connection was for. */
  #report(error: Error, peerAddress?: string): void {
    for (const {handler} of this.paths.handlers) handler.onError(error, peerAddress)
  }
}

/** Only the first of several pipelined requests is answered. */
function refuseRequest({socket}: IncomingMessage): void {
  if (socket.writableEnded) return
  refuse(socket.pause(), 426, "Upgrade: websocket\r\n")
  socket.end()
}
