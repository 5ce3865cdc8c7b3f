import type {IncomingMessage, Server} from "node:http"
import type {Duplex} from "node:stream"
import {formatAddress} from "../tcp/address.js"
import {pathOf, PathTable, targetOf} from "./path-table.js"
import {refuse} from "./refusal.js"
import {hasBody} from "./upgrade.js"
import type {UpgradeHandler} from "./upgrade-handler.js"

/** From Node 22.21 and 24.9 on. A request for which it is false is served as an ordinary one. */
type RecentServer = Server & {shouldUpgradeCallback?: (request: IncomingMessage) => boolean}

const instances = new WeakMap<Server, ProgramServer>()

/** Our paths on a program's own HTTP server. Its limits and timeouts govern the request. */
export class ProgramServer {
  readonly paths = new PathTable(this.#updateListener.bind(this))
  readonly #server: Server

  static of(server: Server): ProgramServer {
    const instance = instances.get(server) ?? new ProgramServer(server)
    instances.set(server, instance)
    return instance
  }

  /** Any "upgrade" listener takes every such request from the app. Ours is to take only its own. */
  private constructor(server: RecentServer) {
    this.#server = server
    const shouldUpgrade = server.shouldUpgradeCallback?.bind(server)
    if (shouldUpgrade)
      server.shouldUpgradeCallback = request =>
        shouldUpgrade(request) && (!this.#listensAlone || this.#handlerOf(request) !== undefined)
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

  get #listensAlone(): boolean {
    return this.paths.handlers.length > 0 && this.#server.listenerCount("upgrade") === 1
  }

  #handlerOf(request: IncomingMessage): UpgradeHandler | undefined {
    const isWebSocket = request.headers.upgrade?.toLowerCase() === "websocket" && !hasBody(request)
    return isWebSocket ? this.paths.get(pathOf(request)) : undefined
  }

  /** Ours goes first, to see the request before another listener has changed it or removed itself. */
  #updateListener(): void {
    this.#server.off("upgrade", this.#onUpgrade)
    if (this.paths.handlers.length > 0) this.#server.prependListener("upgrade", this.#onUpgrade)
  }

  readonly #onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
    const upgrades = this.#handlerOf(request)
    const isFirst = this.#server.listeners("upgrade")[0] === this.#onUpgrade
    // Another listener may guard our path by `request.url`, and must not be shown another spelling.
    if (upgrades && (isFirst || request.url === targetOf(request))) {
      request.url = targetOf(request)
      upgrades.handleUpgrade({request, socket: request.socket, head})
    } else if (this.#listensAlone) {
      refuse(stream, 400)
    }
  }
}
