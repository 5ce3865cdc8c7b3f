import type {IncomingMessage} from "node:http"
import {Socket} from "node:net"
import type {Duplex} from "node:stream"
import type {WebSocket} from "ws"
import {after, nextTurn} from "../../platform/node/clock.js"
import {printable} from "../../util/bytes.js"
import {asError, errnoError} from "../../util/errors.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {orUnlimited} from "../../zmtp/limits.js"
import {prepareSocket} from "../net.js"
import {acceptFilter, acceptFilterDenial} from "../tcp/subnets.js"
import {applyTcpOptions} from "../tcp/options.js"
import type {ListenHandler, Remote, TransportSettings} from "../transport.js"
import {isAnswered} from "./answers.js"
import {Credit} from "./credit.js"
import {loadWs, WS_OPTIONS, type WsPackage} from "./ws-package.js"
import {refuse, refuseForNow} from "./refusal.js"
import {NodeWebSocket} from "./node-websocket.js"
import {SocketRelay} from "./socket-relay.js"
import {
  BARE,
  choose,
  CLOSED_FOR_MECHANISM,
  MECHANISM_HEADER,
  mismatch,
  TAKES_PIECES,
  USER_AGENT,
  USES_CREDIT,
} from "./subprotocols.js"
import {claim, problemWith, remoteOf, requestTimeout, type Upgrade, VERSION} from "./upgrade.js"
import {ZwsStream} from "./zws-stream.js"

/** The most that we take from a page beyond a full queue. A kernel would take about as much. */
const MAX_WINDOW = 4 * 1024 ** 2

/** Validates and accepts the upgrade requests for one endpoint, whichever server they came to. */
export class UpgradeHandler {
  readonly settings: TransportSettings
  readonly handler: ListenHandler
  readonly allows: (host: string) => boolean
  /** Those that wait for the `ws` package, and are still to be accepted. */
  readonly #underWay = new Set<Upgrade>()
  readonly #streams = new WeakMap<Upgrade, ZwsStream>()
  #lastUpgrade = Promise.resolve()
  #isClosed = false

  constructor(settings: TransportSettings, handler: ListenHandler) {
    this.settings = settings
    this.handler = handler
    this.allows = acceptFilter(settings.tcpAcceptFilter)
  }

  handleUpgrade(upgrade: Upgrade): void {
    const {request, socket} = upgrade
    if (!claim(socket)) {
      this.handler.onError(errnoError("EINVAL", "this upgrade has been handed over already"))
      return
    }
    socket.on("error", () => undefined)
    this.#underWay.add(upgrade)
    this.#lastUpgrade = loadWs()
      .then(ws => {
        if (isAnswered(socket)) this.#giveWay(socket)
        else if (!socket.writable || !socket.readable) this.#abandon(socket)
        else if (this.#isClosed || !this.#underWay.has(upgrade)) refuseForNow(request, socket, 503)
        else this.#accept(ws, upgrade)
      })
      .catch((error: unknown) => {
        socket.destroy()
        this.handler.onError(asError(error))
      })
      .finally(() => this.#underWay.delete(upgrade))
  }

  /** Resolves when the upgrades that are under way have been accepted or refused. */
  whenAnswered(): Promise<void> {
    return this.#lastUpgrade
  }

  /** Those that may yet be accepted. */
  get upgradesUnderWay(): Upgrade[] {
    return [...this.#underWay].filter(upgrade => problemWith(upgrade) === undefined)
  }

  /** Gives it 503. If it is too late for that, returns the stream of its connection. */
  cancel(upgrade: Upgrade): ZwsStream | undefined {
    this.#underWay.delete(upgrade)
    return this.#streams.get(upgrade)
  }

  /** Upgrades that are under way get 503 too. */
  close(): void {
    this.#isClosed = true
  }

  /** Whoever answered has time to finish. After that, no limit of the server's would close it. */
  #giveWay(socket: Socket): void {
    const timer = after(requestTimeout(this.settings), () => {
      if (socket.listenerCount("data") + socket.listenerCount("readable") === 0) socket.destroy()
    })
    socket.once("close", timer.cancel.bind(timer))
    this.handler.onError(takenOrClosed())
  }

  #abandon(socket: Socket): void {
    // One that is no longer writable is closing already, perhaps after another listener's answer.
    if (socket.writable) socket.destroy()
    this.handler.onError(takenOrClosed())
  }

  #accept(ws: WsPackage, upgrade: Upgrade): void {
    const {request, socket, head} = upgrade
    const {settings, handler} = this
    const problem = problemWith(upgrade)
    if (problem !== undefined) {
      this.#refuseMalformed(socket, problem)
      return
    }
    const remote = remoteOf(upgrade)
    const denialReason = this.#checkAccess(request, remote)
    if (denialReason !== undefined) {
      refuse(socket, 403)
      handler.onError(errnoError("EACCES", denialReason), remote.address)
      return
    }
    applyTcpOptions(socket.unref(), settings)
    // So that a failed write loses no unread data.
    if (!upgrade.isOnOwnPort && socket instanceof Socket) prepareSocket(socket)

    const offered = (request.headers["sec-websocket-protocol"] ?? "")
      .split(",")
      .map(name => name.trim())
    const subprotocol = choose(offered, settings)
    const stream = new ZwsStream(settings)
    this.#streams.set(upgrade, stream)
    if (subprotocol === undefined) {
      this.#refuseSubprotocol(ws, request, socket, head, offered)
      // As on tcp, a mechanism mismatch is reported as a failed handshake.
      const theirs = offered.find(name => name.startsWith(BARE))?.replace(/^ZWS2\.0[/-]/, "")
      stream.onClosed(theirs === undefined ? notZws() : mismatch(theirs, settings))
      handler.onChannel({...remote, stream})
      return
    }
    // Only our own clients, such as a page, use the names with a dash.
    stream.mayBeLibzmq = request.headers["user-agent"] !== USER_AGENT && !subprotocol.includes("-")
    stream.peerSpeaksFirst =
      subprotocol !== BARE &&
      (stream.mayBeLibzmq || subprotocol !== offered[0] || offered.includes(USES_CREDIT))
    if (offered.includes(TAKES_PIECES)) stream.pieces = "sends"
    const relay = new SocketRelay(socket)
    this.#upgrade(ws, request, relay, head, subprotocol, webSocket => {
      const adapter = new NodeWebSocket(webSocket, relay, stream)
      const window = Math.min(orUnlimited(settings.maxPeerMemory), MAX_WINDOW)
      if (offered.includes(USES_CREDIT)) stream.credit = new Credit(adapter, window, true)
      stream.open(adapter, subprotocol, true)
      handler.onChannel({...remote, stream})
    })
  }

  /**
   * Returns the reason to refuse, if any. The origin is checked because any page can open a
   * WebSocket to any address that its browser reaches, even on a private network.
   */
  #checkAccess({headers}: IncomingMessage, {host, address}: Remote): string | undefined {
    if (!this.allows(host)) return acceptFilterDenial(address)
    const origin = headers.origin ?? headers["sec-websocket-origin"]
    const listed = this.settings.webSocketOrigins
    if (origin === undefined || listed === "*" || listed.includes(String(origin))) return undefined
    return `a page from ${printable(String(origin))}, at ${address}, was turned away: that origin is not in webSocketOrigins`
  }

  #refuseMalformed(socket: Duplex, problem: string): void {
    refuse(socket, 400, `Sec-WebSocket-Version: ${VERSION}\r\n`)
    this.handler.onError(errnoError("EINVAL", `a WebSocket request was malformed: ${problem}`))
  }

  #refuseSubprotocol(
    ws: WsPackage,
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    offered: string[],
  ): void {
    const {mechanism} = this.settings
    const fromBrowser = offered.find(name => /^ZWS2\.0-\w+$/.test(name))
    // No browser sends a name with a slash.
    if (fromBrowser === undefined || offered.some(name => name.includes("/"))) {
      refuse(socket, 400, `${MECHANISM_HEADER}: ${mechanism}\r\n`)
      return
    }
    socket.cork()
    this.#upgrade(ws, request, socket, head, fromBrowser, webSocket => {
      webSocket.on("error", () => undefined).close(CLOSED_FOR_MECHANISM, mechanism)
    })
    socket.uncork()
    nextTurn(() => socket.destroy())
  }

  #upgrade(
    ws: WsPackage,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    subprotocol: string,
    onOpen: (webSocket: WebSocket) => void,
  ): void {
    // The `ws` package rejects RFC 45's subprotocol names, so we handle that header ourselves.
    delete request.headers["sec-websocket-protocol"]
    new ws.WebSocketServer({...WS_OPTIONS, noServer: true, clientTracking: false})
      .on("headers", headers => headers.push(`Sec-WebSocket-Protocol: ${subprotocol}`))
      .on("wsClientError", error => {
        this.#refuseMalformed(socket, error.message)
      })
      .handleUpgrade(request, socket, head, onOpen)
  }
}

function takenOrClosed(): Error {
  return errnoError(
    "ECONNABORTED",
    'a WebSocket request was closed by its client, or another "upgrade" listener of the server took or refused it',
  )
}

function notZws(): ProtocolError {
  return new ProtocolError(
    "ERR_ZMTP_UNSPECIFIED",
    "the peer is a WebSocket client, but does not offer ZWS 2.0",
  )
}
