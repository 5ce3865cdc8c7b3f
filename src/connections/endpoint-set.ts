import type {Protection} from "../core/options/security.js"
import type {Peer} from "../core/pipes/peer.js"
import {debug} from "../platform/debug.js"
import {holdProcessFor, watchForUnsent} from "../platform/node/keep-alive.js"
import {parseEndpoint} from "../transports/endpoint-syntax.js"
import type {BindSetup, Transport} from "../transports/transport.js"
import type {Upgrade} from "../transports/websocket/upgrade.js"
import {errnoError, errorAt, specificError, isSystemError, withAddress} from "../util/errors.js"
import {AddressGroup, assertCanUseEveryAddress} from "./address-group.js"
import {Binding} from "./binding.js"
import {assertCompatible} from "./compatibility.js"
import {DatagramEndpoint} from "./datagram-endpoint.js"
import {Dialer} from "./dialer.js"
import type {Endpoint} from "./endpoint.js"
import {EndpointIndex} from "./endpoint-index.js"
import {describeEvent} from "./event-log.js"
import {warnOfBufferSizes, warnOfServerOptions} from "./ignored-options.js"
import {addLosses, type Loss, NO_LOSS} from "./loss.js"
import type {ConnectionOwner} from "./owner.js"
import {checkAccepting} from "./protection.js"
import {UpgradeEndpoint} from "./upgrade-endpoint.js"

export interface ConnectSetup {
  readonly routingId?: Buffer | undefined
  readonly everyAddress?: boolean
}

/** A socket's binds and connects, in whichever thread they run. */
export interface Endpoints {
  readonly size: number
  readonly lastName: string | null
  /** True if every endpoint is a `connect` that has stopped retrying, or if there are none. */
  readonly hasGivenUp: boolean
  /** The latest connect or handshake failure, which may explain why there is no peer. */
  readonly lastConnectError: Error | undefined
  /** Throws errors that can be detected synchronously, and rejects with the others. */
  bind(name: string, setup?: BindSetup): Promise<void>
  connect(name: string, setup: ConnectSetup): void
  /** Takes over a connection from the program's HTTP server. Throws if the options are invalid. */
  handleUpgrade(upgrade: Upgrade): void
  /** Undoes a bind or a connect: libzmq makes no difference between the two. */
  remove(name: string): void
  /** Sends a subscription or a cancellation to every connected peer. */
  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void
  /** Runs the authenticator again for every unfinished handshake. */
  reauthenticate(): void
  /** Closes the unfinished handshakes of the users that `handleUpgrade` named, if they match. */
  revokeUpgrades(match: (peer: Peer) => boolean): void
  /** Applies `curveSecretKeys` to the handshakes of every CURVE server from now on. */
  updateServerKeys(): void
  /** Gives the endpoints a new `tls`. Throws, and changes nothing, if it is unusable or weaker. */
  renewTls(tls: object): void
  /** Tells the peers if the owner has begun or ceased to serve. */
  updateServes(): void
  /** An endpoint that goes without this protection, if there is one. */
  unprotectedBy(protection: Protection): string | undefined
  /** Begins a drain: stops listening and reconnecting. Resolves when no handshake is left. */
  stopConnecting(): Promise<void>
  /** An endpoint that has unsent messages, if there is one. */
  unsentAt(): string | undefined
  /** Resolves when the open endpoints have nothing unsent, or after `linger`. */
  whenSent(linger: number): Promise<void>
  /** Before an exit: ends the connections, and resolves when their peers have too, or after `linger`. */
  whenRead(linger: number): Promise<void>
  /** What lingers keeps the process alive, here and after `remove`. */
  close(): void
  /** After `close`: ends the lingering. */
  abort(): void
  /** After `close`: resolves when nothing lingers any more, with what has been lost since. */
  whenClosed(): Promise<Loss>
}

/** The endpoints that run in this thread. */
export class EndpointSet implements Endpoints {
  readonly #owner: ConnectionOwner
  readonly #inproc: Transport
  readonly #open = new EndpointIndex()
  readonly #closing = new Set<Endpoint>()
  #allClosed: Promise<Loss> | undefined
  #loss = NO_LOSS
  #last: Endpoint | undefined
  #upgradeEndpoint: UpgradeEndpoint | undefined

  constructor(owner: ConnectionOwner, inproc: Transport) {
    this.#owner = owner
    this.#inproc = inproc
  }

  get size(): number {
    return this.#open.size
  }

  get lastName(): string | null {
    return this.#last?.name ?? null
  }

  get hasGivenUp(): boolean {
    for (const endpoint of this.#open)
      if (!(isConnect(endpoint) && endpoint.hasGivenUp)) return false
    return true
  }

  /** A connect's error takes priority over the failed handshake of an incoming connection. */
  get lastConnectError(): Error | undefined {
    let found: Error | undefined
    let hasPeers = false
    for (const endpoint of this.#open) {
      if (isConnect(endpoint) && endpoint.lastConnectError)
        return specificError(endpoint.lastConnectError)
      hasPeers ||= endpoint.hasPeers
      found ??= endpoint.failure
    }
    return found && !hasPeers ? specificError(found) : undefined
  }

  bind(name: string, setup: BindSetup = {}): Promise<void> {
    const binding = this.#createBinding(name, setup)
    if (setup.server) warnOfServerOptions(this.#owner.options)
    const previous = this.#last
    this.#add(binding, name)
    return binding.ready.then(this.#open.refresh.bind(this.#open, binding), (thrown: unknown) => {
      const error = errorAt(name, thrown)
      binding.emit({type: "bind:error", address: name, error})
      if (this.#last === binding) this.#last = previous
      void this.#close(binding, 0)
      throw error
    })
  }

  connect(name: string, {routingId, everyAddress}: ConnectSetup): void {
    const {options, traits} = this.#owner
    const existing = this.#open.named(name).filter(isConnect)
    const givenUp = existing.filter(dialer => dialer.hasGivenUp)
    for (const dialer of givenUp) void this.#close(dialer, options.linger)
    const repeated =
      traits.connectsOnce && !name.startsWith("inproc")
        ? existing.filter(dialer => !dialer.closing)
        : []
    const outdated = repeated.filter(dialer => dialer.hasOldCredentials)
    if (repeated.length > 0 && outdated.every(dialer => dialer.isRetrying)) {
      // In place, so that what is queued goes out under the new ones.
      withAddress(name, () => {
        for (const dialer of outdated) dialer.renewCredentials()
      })
      return
    }

    const {transport, address} = this.#parse(name, "connect")
    const dialer = withAddress(name, () => {
      if (everyAddress) assertCanUseEveryAddress(this.#owner.traits, transport)
      if ("createPortOpener" in transport)
        return new DatagramEndpoint(this.#owner, transport, name, address)
      if (!everyAddress) return new Dialer(this.#owner, transport, name, address, {routingId})
      return new AddressGroup(this.#owner, transport, name, address, {
        add: member => {
          this.#open.add(member, name)
        },
        close: member => void this.#close(member, 0),
      })
    })
    for (const old of repeated) void this.#close(old, options.linger)
    this.#add(dialer, name)
    dialer.start()
  }

  handleUpgrade(upgrade: Upgrade): void {
    const exposure = {name: "", dials: false, isOnProgramServer: true}
    checkAccepting(exposure, this.#owner.options)
    const current = this.#upgradeEndpoint
    const endpoint = current && !current.isOutdated ? current : this.#replaceUpgradeEndpoint()
    endpoint.handleUpgrade(upgrade)
  }

  has(name: string): boolean {
    return this.#open.find(name).length > 0
  }

  remove(name: string): void {
    withAddress(name, () => {
      parseEndpoint(name, this.#inproc)
      const endpoints = this.#open.find(name)
      if (endpoints.length === 0) throw errnoError("ENOENT")
      for (const endpoint of endpoints) {
        if (endpoint instanceof Dialer) endpoint.discardUnread()
        const close = (): void => void this.#close(endpoint, this.#owner.options.linger)
        if (endpoint instanceof Binding && endpoint.keepsConnectionsAtUnbind)
          endpoint.keepOnlyConnections(close)
        else close()
      }
    })
  }

  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    for (const {sessions} of this.#open) {
      for (const session of sessions) {
        if (session.connection?.pipe.attached) session.sendSubscription(wanted, topic, isChange)
      }
    }
  }

  reauthenticate(): void {
    for (const endpoint of [...this.#open, ...this.#closing]) endpoint.reauthenticate()
  }

  revokeUpgrades(match: (peer: Peer) => boolean): void {
    for (const endpoint of [...this.#open])
      if (endpoint instanceof UpgradeEndpoint) endpoint.revokeUnfinished(match)
  }

  updateServerKeys(): void {
    const {curveSecretKeys = []} = this.#owner.options
    for (const endpoint of [...this.#open, ...this.#closing])
      endpoint.setServerKeys(curveSecretKeys)
  }

  renewTls(tls: object): void {
    const endpoints = [...this.#open]
    for (const apply of endpoints.map(endpoint => endpoint.prepareTls(tls))) apply?.()
    for (const endpoint of this.#closing) {
      try {
        endpoint.prepareTls(tls)?.()
      } catch {
        // The program is done with this endpoint, which lingers under the checks that it had.
      }
    }
    if (endpoints.some(({isOnProgramServer}) => isOnProgramServer)) warnOfServerOptions({tls})
  }

  updateServes(): void {
    for (const {sessions} of this.#open) for (const session of sessions) session.updateServes()
  }

  unprotectedBy(protection: Protection): string | undefined {
    for (const endpoint of this.#open) if (endpoint.lacks(protection)) return endpoint.name
    return undefined
  }

  async stopConnecting(): Promise<void> {
    await Promise.all([...this.#open].map(endpoint => endpoint.stopConnecting()))
  }

  unsentAt(): string | undefined {
    return [...this.#open, ...this.#closing].find(endpoint => endpoint.hasUnsent)?.name
  }

  async whenSent(linger: number): Promise<void> {
    await Promise.all(Array.from(this.#open, endpoint => endpoint.whenSent(linger)))
  }

  async whenRead(linger: number): Promise<void> {
    await Promise.all(Array.from(this.#open, endpoint => endpoint.whenRead(linger)))
  }

  close(): void {
    this.#loss = NO_LOSS
    for (const endpoint of this.#open) void this.#close(endpoint, this.#owner.options.linger)
  }

  abort(): void {
    for (const endpoint of this.#closing) endpoint.abort()
  }

  /** One wait serves all callers, so that a burst of disconnects takes linear time. */
  whenClosed(): Promise<Loss> {
    if (this.#closing.size === 0) return Promise.resolve(this.#loss)
    return (this.#allClosed ??= this.#awaitClosing())
  }

  #createBinding(name: string, setup: BindSetup): Binding | DatagramEndpoint {
    const {transport, address} = this.#parse(name, "bind")
    try {
      const exposure = {name, dials: false, isOnProgramServer: setup.server !== undefined}
      if (transport !== this.#inproc) checkAccepting(exposure, this.#owner.options)
      if ("createPortOpener" in transport)
        return DatagramEndpoint.bound(this.#owner, transport, name, address)
      return new Binding(this.#owner, transport, address, setup)
    } catch (thrown) {
      const error = errorAt(name, thrown)
      const event = {type: "bind:error", address: name, error} as const
      debug?.(this.#owner.counters, describeEvent(event))
      if (isSystemError(error)) this.#owner.report(event)
      throw error
    }
  }

  #replaceUpgradeEndpoint(): UpgradeEndpoint {
    const [old, endpoint] = [this.#upgradeEndpoint, new UpgradeEndpoint(this.#owner)]
    if (old) old.keepOnlyConnections(() => void this.#close(old, 0))
    else warnOfServerOptions(this.#owner.options)
    this.#open.add(endpoint, endpoint.name)
    return (this.#upgradeEndpoint = endpoint)
  }

  async #awaitClosing(): Promise<Loss> {
    // A Set's iterator also visits what is added meanwhile.
    for (const endpoint of this.#closing) await endpoint.closed
    this.#allClosed = undefined
    return this.#loss
  }

  #parse(name: string, verb: "bind" | "connect"): ReturnType<typeof parseEndpoint> {
    return withAddress(name, () => {
      const parsed = parseEndpoint(name, this.#inproc)
      assertCompatible(this.#owner.traits.name, verb, name, "createPortOpener" in parsed.transport)
      return parsed
    })
  }

  #add(endpoint: Endpoint, name: string): void {
    this.#open.add(endpoint, name)
    warnOfBufferSizes(this.#owner.options, name)
    this.#last = endpoint
  }

  async #close(endpoint: Endpoint, linger: number): Promise<void> {
    if (!this.#open.delete(endpoint)) return
    this.#closing.add(endpoint)
    endpoint.close(linger)
    if (endpoint.awaitsOwnThread) lingerWhileBusy(endpoint)
    else void holdProcessFor(endpoint.closed)
    const loss = await endpoint.closed
    this.#loss = addLosses(this.#loss, loss)
    this.#closing.delete(endpoint)
  }
}

/** An inproc name can be bound for as long as the process has other work, and no longer. */
function lingerWhileBusy(endpoint: Endpoint): void {
  const flush = (): boolean => {
    if (endpoint.awaitsOwnThread) endpoint.abort()
    else void holdProcessFor(endpoint.closed)
    return true
  }
  void endpoint.closed.then(
    watchForUnsent({flush, hangUp: flush, isHoldingBack: false, unsentAt: () => undefined}),
  )
}

function isConnect(endpoint: Endpoint): endpoint is Dialer | AddressGroup {
  return endpoint instanceof Dialer || endpoint instanceof AddressGroup
}
