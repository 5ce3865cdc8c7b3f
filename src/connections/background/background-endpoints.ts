import type {BindSetup} from "../../transports/transport.js"
import {type ConnectSetup, type Endpoints, EndpointSet} from "../endpoint-set.js"
import {addLosses, type Loss, NO_LOSS} from "../loss.js"
import type {ConnectionOwner} from "../owner.js"
import type {Protection} from "../../core/options/security.js"
import type {OptionName, Options} from "../../core/options/table.js"
import type {Peer} from "../../core/pipes/peer.js"
import type {Pipe} from "../../core/pipes/pipe.js"
import {labelOf} from "../../platform/debug.js"
import {holdProcess, holdProcessFor, releaseProcess} from "../../platform/node/keep-alive.js"
import {isOverTls} from "../../transports/endpoint-syntax.js"
import type {Inproc, ZapScope} from "../../transports/inproc/transport.js"
import type {Upgrade} from "../../transports/websocket/upgrade.js"
import {errnoError, errorAt} from "../../util/errors.js"
import {IoThread} from "./io-thread.js"
import type {Orders} from "./protocol.js"
import type {Bridge} from "./remote-pipe.js"
import {ReportHandler} from "./report-handler.js"

/** What a background socket needs to be, beyond the owner of its connections. */
export interface BackgroundOwner extends ConnectionOwner<Pipe> {
  /** Closes the socket, and fails its calls with `error`. */
  fail(error: Error): void
}

/** One socket's side of the I/O thread. It exists from the first bind or connect that needs that. */
class SocketBridge implements Bridge {
  readonly owner: BackgroundOwner
  readonly thread = IoThread.get()
  readonly id = this.thread.register(this)
  readonly reports: ReportHandler
  mustSync = false
  #orphanedBytes = 0

  constructor(owner: BackgroundOwner, zap: ZapScope) {
    this.owner = owner
    this.reports = new ReportHandler(this)
    const {traits, options, topics} = owner
    const names = Object.keys(options) as OptionName[]
    const portable = Object.fromEntries(names.map(name => [name, portableOption(options, name)]))
    this.thread.tell(
      this.id,
      "open",
      traits,
      portable as Options,
      zap,
      [...topics],
      labelOf(owner.counters),
    )
    this.syncZapWatch()
    if (owner.serves) this.thread.tell(this.id, "setServes", true)
  }

  syncZapWatch(): void {
    const {zapWatch} = this.owner
    if (zapWatch) this.thread.tell(this.id, "watchZap", zapWatch.hasSeenHandler)
  }

  wakeWaiters(): void {
    this.syncOrphanedBytes()
    this.owner.wakeWaiters()
  }

  syncOrphanedBytes(): void {
    const bytes = this.owner.orphanedBytes
    if (bytes !== this.#orphanedBytes) this.thread.tell(this.id, "setOrphanedBytes", bytes)
    this.#orphanedBytes = bytes
  }

  onThreadDied(error: Error): void {
    this.reports.onThreadDied()
    this.owner.fail(error)
  }
}

/** Authenticators stay in this thread. The other only has to know that there is one. */
function portableOption(options: Options, name: OptionName): unknown {
  if (name === "tls" && !isPortable(options.tls)) return undefined
  return name.endsWith("Authenticator") ? options[name] && [] : options[name]
}

function assertPortable(tls: object | undefined): void {
  if (isPortable(tls)) return
  throw errnoError(
    "EINVAL",
    "with background, tls can hold only data: no function, and no SecureContext",
  )
}

function isPortable(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return typeof value !== "function"
  if (ArrayBuffer.isView(value)) return true
  // This also finds a SecureContext, and a key that is an object.
  const isData =
    Array.isArray(value) || Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null
  return isData && Object.values(value).every(isPortable)
}

/**
 * The endpoints of a background socket. They are on the I/O thread, except for those on the program's
 * own HTTP server, and inproc other than a connect to another thread.
 */
export class BackgroundEndpoints implements Endpoints {
  readonly #owner: BackgroundOwner
  readonly #inproc: Inproc
  readonly #local: EndpointSet
  #bridge: SocketBridge | undefined
  #lastWasLocal = true
  #pendingBinds = 0
  #threadUsesTls = false

  constructor(owner: BackgroundOwner, inproc: Inproc) {
    this.#owner = owner
    this.#inproc = inproc
    this.#local = new EndpointSet(owner, inproc)
  }

  get size(): number {
    return this.#local.size + (this.#bridge?.reports.state.size ?? 0) + this.#pendingBinds
  }

  get lastName(): string | null {
    return this.#lastWasLocal
      ? this.#local.lastName
      : (this.#bridge?.reports.state.lastName ?? null)
  }

  get hasGivenUp(): boolean {
    return (
      this.#local.hasGivenUp &&
      this.#pendingBinds === 0 &&
      (this.#bridge?.reports.state.hasGivenUp ?? true)
    )
  }

  get lastConnectError(): Error | undefined {
    return this.#bridge?.reports.state.lastConnectError ?? this.#local.lastConnectError
  }

  /** Handles the I/O thread's pending reports, so that a program need not yield to see them. */
  readReports(): void {
    const bridge = this.#bridge
    if (bridge?.mustSync) {
      bridge.mustSync = false
      this.#askSync("sync")
    }
    bridge?.thread.readReports()
  }

  /** The same, with what it has yet to report, and what `conflate` has held back or replaced there. */
  fetchLatest(): void {
    const bridge = this.#bridge
    if (bridge === undefined) return
    if (this.#owner.options.conflate) {
      this.#askSync("fetchLatest", bridge.reports.fullPipes)
    } else {
      bridge.mustSync = true
      this.readReports()
    }
  }

  flushBeforeExit(): void {
    this.#bridge?.thread.flushBeforeExit()
  }

  setOption(name: OptionName): void {
    if (this.#bridge && name === "sendHighWaterMark") this.#bridge.mustSync = true
    if (name === "curveServer") this.#bridge?.syncZapWatch()
    this.#bridge?.thread.tell(
      this.#bridge.id,
      "setOption",
      name,
      portableOption(this.#owner.options, name),
    )
  }

  bind(name: string, setup?: BindSetup): Promise<void> {
    if (isInproc(name) || setup?.server) {
      const ready = this.#local.bind(name, setup)
      this.#lastWasLocal = true
      return ready
    }
    const {thread, id} = this.#open(name)
    this.#pendingBinds++
    holdProcess()
    return thread
      .ask(id, "bind", name, setup)
      .then(() => void (this.#lastWasLocal = false))
      .finally(() => {
        this.#pendingBinds--
        releaseProcess()
      })
  }

  /** Returns false if it is not one for the I/O thread. */
  bindSync(name: string): boolean {
    if (isInproc(name)) return false
    const {thread, id} = this.#open(name)
    thread.askSync(id, "bind", name)
    this.#lastWasLocal = false
    return true
  }

  connect(name: string, setup: ConnectSetup): void {
    if (isInproc(name) && !this.#inproc.isBoundElsewhere(name.slice("inproc://".length))) {
      this.#local.connect(name, setup)
      this.#lastWasLocal = true
      return
    }
    const {thread, id} = this.#open(name)
    thread.askSync(id, "connect", name, setup)
    this.#lastWasLocal = false
  }

  handleUpgrade(upgrade: Upgrade): void {
    this.#local.handleUpgrade(upgrade)
  }

  remove(name: string): void {
    if (this.#local.has(name) || this.#bridge === undefined) {
      this.#local.remove(name)
      return
    }
    this.#bridge.thread.askSync(this.#bridge.id, "remove", name)
    void holdProcessFor(this.#ask("whenClosed"))
  }

  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    this.#local.sendSubscription(wanted, topic, isChange)
    this.#bridge?.thread.tell(this.#bridge.id, "sendSubscription", wanted, topic, isChange)
  }

  reauthenticate(): void {
    this.#local.reauthenticate()
    this.#askSync("reauthenticate")
  }

  revokeUpgrades(match: (peer: Peer) => boolean): void {
    this.#local.revokeUpgrades(match)
  }

  updateServerKeys(): void {
    this.#local.updateServerKeys()
    this.#askSync("updateServerKeys")
  }

  updateServes(): void {
    this.#local.updateServes()
    this.#bridge?.thread.tell(this.#bridge.id, "setServes", this.#owner.serves)
  }

  renewTls(tls: object): void {
    if (this.#bridge && this.#threadUsesTls) {
      assertPortable(tls)
      this.#bridge.thread.askSync(this.#bridge.id, "renewTls", tls)
    }
    this.#local.renewTls(tls)
  }

  unprotectedBy(protection: Protection): string | undefined {
    return this.#local.unprotectedBy(protection) ?? this.#askSync("unprotectedBy", protection)
  }

  async stopConnecting(): Promise<void> {
    const stopping = Promise.all([this.#local.stopConnecting(), this.#ask("stopConnecting")])
    // So that the ports are free on return, as they are without `background`.
    this.#askSync("sync")
    await stopping
  }

  unsentAt(): string | undefined {
    return this.#local.unsentAt() ?? this.#askSync("unsentAt")
  }

  async whenSent(linger: number): Promise<void> {
    await Promise.all([this.#local.whenSent(linger), this.#ask("whenSent", linger)])
  }

  async whenRead(linger: number): Promise<void> {
    await Promise.all([this.#local.whenRead(linger), this.#ask("whenRead", linger)])
  }

  close(): void {
    this.#local.close()
    this.#askSync("close")
  }

  abort(): void {
    this.#local.abort()
    this.#askSync("abort")
  }

  async whenClosed(): Promise<Loss> {
    const [local, remote] = await Promise.all([
      this.#local.whenClosed(),
      holdProcessFor(this.#ask("whenClosed")),
    ])
    this.#bridge?.thread.unregister(this.#bridge.id)
    return addLosses(local, remote ?? NO_LOSS)
  }

  #open(address: string): SocketBridge {
    try {
      if (isOverTls(address)) {
        assertPortable(this.#owner.options.tls)
        this.#threadUsesTls = true
      }
      return (this.#bridge ??= new SocketBridge(this.#owner, this.#inproc.zap))
    } catch (error) {
      throw errorAt(address, error)
    }
  }

  // These orders fail only if the thread dies, which the socket learns through `onThreadDied`.

  async #ask<M extends keyof Orders>(
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): Promise<Awaited<ReturnType<Orders[M]>> | undefined> {
    return this.#bridge?.thread.ask(this.#bridge.id, method, ...parameters).catch(() => undefined)
  }

  #askSync<M extends keyof Orders>(
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): Awaited<ReturnType<Orders[M]>> | undefined {
    try {
      return this.#bridge?.thread.askSync(this.#bridge.id, method, ...parameters)
    } catch {
      return undefined
    }
  }
}

function isInproc(endpoint: string): boolean {
  return endpoint.startsWith("inproc://")
}
