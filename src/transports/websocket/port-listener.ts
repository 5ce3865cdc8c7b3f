import {isDeepStrictEqual} from "node:util"
import {warnOfIgnoredOption} from "../../platform/warnings.js"
import {errnoError} from "../../util/errors.js"
import {knownLocalAddress, resolveLocalAddress} from "../tcp/resolve.js"
import {parseBindAddress} from "../tcp/address.js"
import {checkForServer} from "../tls/option.js"
import {checkServerRenewal} from "../tls/renewal.js"
import type {Listener} from "../transport.js"
import {WebSocketPort} from "./port.js"
import type {UpgradeHandler} from "./upgrade-handler.js"

/** One path on a port of our own, which it opens or shares. */
export class PortListener implements Listener {
  readonly ready: Promise<void>
  readonly #hostAndPort: string
  readonly #path: string
  readonly #upgrades: UpgradeHandler
  /** For wss:// only. */
  #tls: object | undefined
  #port: WebSocketPort | undefined
  #leavePort: (() => void) | undefined
  #isClosed = false

  constructor(scheme: "ws" | "wss", hostAndPort: string, path: string, upgrades: UpgradeHandler) {
    const {ipv6, tls = {}} = upgrades.settings
    if (scheme === "wss") checkForServer(tls, scheme)
    this.#hostAndPort = hostAndPort
    this.#path = path
    this.#upgrades = upgrades
    this.#tls = scheme === "wss" ? tls : undefined

    const {host, port} = parseBindAddress(hostAndPort)
    const portAt = (ip: string | undefined): WebSocketPort | undefined =>
      WebSocketPort.numbered(port).find(open => open.listensAt(host) || open.listensAt(ip))
    const ip = knownLocalAddress(host, ipv6)
    // Only a lookup can tell whether a name means the address of a port that is open.
    const needsLookup = ip === undefined && !portAt(ip) && WebSocketPort.numbered(port).length > 0
    this.ready = needsLookup
      ? resolveLocalAddress(host, ipv6).then(found => this.#listen(portAt(found)))
      : this.#listen(portAt(ip))
  }

  get endpoint(): string {
    const scheme = this.#tls ? "wss" : "ws"
    return `${scheme}://${this.#port?.hostAndPort ?? this.#hostAndPort}${this.#path}`
  }

  prepareTls(tls: object): () => void {
    if (this.#tls === undefined || this.#isClosed) return () => undefined
    checkServerRenewal(this.endpoint, this.#tls, tls)
    const renewPort = this.#port?.prepareTls(this.#upgrades, tls)
    return () => {
      renewPort?.()
      this.#tls = tls
    }
  }

  close(): void {
    this.#isClosed = true
    this.#leavePort?.()
  }

  #listen(shared: WebSocketPort | undefined): Promise<void> {
    if (this.#isClosed) return Promise.resolve()
    if (shared) this.#checkSharing(shared)
    const port = shared ?? new WebSocketPort(this.#hostAndPort, this.#tls, this.#upgrades.settings)
    this.#leavePort = port.add(this.#path, this.#upgrades)
    this.#port = port
    return port.ready
  }

  #checkSharing(port: WebSocketPort): void {
    // One path must not quietly go without the certificates or the client checks that it asked for.
    if (!isDeepStrictEqual(port.tls, this.#tls)) {
      const problem = "paths can share a port only if their scheme and tls option are the same"
      throw errnoError("EADDRINUSE", problem)
    }
    for (const name of ["backlog", "ipv6", "reusePort"] as const) {
      if ((this.#upgrades.settings[name] ?? false) === (port.settings[name] ?? false)) continue
      warnOfIgnoredOption(
        `${name} has no effect on ${this.endpoint}: the port's first bind set it.`,
      )
    }
  }
}
