import {connect, isIP, type Socket} from "node:net"
import {after, type Timer} from "../../platform/node/clock.js"
import {deadline} from "../../platform/deadline.js"
import {asError, errnoError} from "../../util/errors.js"
import {NameWatcher} from "./name-watcher.js"
import {prepareSocket} from "../net.js"
import {resolveLocalAddress} from "./resolve.js"
import {formatEndpoint, isIPv6, type TcpRoute, unmapped} from "./address.js"
import {applyTcpOptions} from "./options.js"
import type {StreamChannel, StreamDial, TransportSettings} from "../transport.js"

/** How long to wait for one address before also trying the next (RFC 8305, Happy Eyeballs). */
const ATTEMPT_DELAY = 250
/** How often a name is looked up again while an attempt hangs. */
const LOOKUP_INTERVAL = 2000

export function dialDirectly(settings: TransportSettings, route: TcpRoute): StreamDial {
  const order = new AddressOrder()
  return (done, didHandshakeFail) => {
    if (didHandshakeFail) order.demoteLastUsed()
    const attempt = new TcpAttempt(route, settings, order, done)
    return attempt.cancel.bind(attempt)
  }
}

/** Puts last the addresses that accepted a connection, and then completed no handshake. */
class AddressOrder {
  lastUsed = ""
  /** The most recent is last. */
  #demoted: string[] = []

  demoteLastUsed(): void {
    this.#demoted = [...this.#demoted.filter(host => host !== this.lastUsed), this.lastUsed]
  }

  sort(hosts: string[]): string[] {
    this.#demoted = this.#demoted.filter(host => hosts.includes(host))
    return [...hosts.filter(host => !this.#demoted.includes(host)), ...this.#demoted]
  }
}

/** Resolves a name afresh and races its addresses, so that a dead one costs only ATTEMPT_DELAY. */
class TcpAttempt {
  readonly #route: TcpRoute
  readonly #settings: TransportSettings
  readonly #order: AddressOrder
  readonly #done: (result: StreamChannel | Error) => void
  readonly #watcher: NameWatcher
  readonly #deadline: Timer | undefined
  /** Each with its address. */
  readonly #racing = new Map<Socket, string>()
  /** The addresses of the last lookup that succeeded. */
  #hosts: string[] = []
  #untried: Array<{host: string; localAddress?: string}> = []
  #nextAttemptTimer: Timer | undefined
  #finished = false

  constructor(
    route: TcpRoute,
    settings: TransportSettings,
    order: AddressOrder,
    done: (result: StreamChannel | Error) => void,
  ) {
    const {host} = route.target
    this.#route = route
    this.#settings = settings
    this.#order = order
    this.#done = done
    if (settings.connectTimeout > 0) {
      this.#deadline = deadline(settings.connectTimeout, () => {
        this.#finish(errnoError("ETIMEDOUT", "connectTimeout passed without a connection"))
      })
    }
    this.#watcher = new NameWatcher(host, isIP(host) ? Infinity : LOOKUP_INTERVAL, result => {
      if (Array.isArray(result)) this.#onAddresses(result).catch(this.#fail)
      else if (this.#hosts.length === 0) this.#fail(result)
    })
    this.#watcher.refresh()
  }

  cancel(): void {
    this.#finished = true
    this.#watcher.stop()
    this.#deadline?.cancel()
    this.#nextAttemptTimer?.cancel()
    for (const socket of this.#racing.keys()) socket.destroy()
  }

  /** Tries the addresses that are new, and leaves those that have gone. */
  async #onAddresses(hosts: string[]): Promise<void> {
    const {source} = this.#route
    const added = this.#order.sort(hosts).filter(host => !this.#hosts.includes(host))
    this.#hosts = hosts
    for (const host of added) {
      const localAddress = source && (await resolveLocalAddress(source.host, isIPv6(host)))
      this.#untried.push({host, localAddress})
    }
    this.#untried = this.#untried.filter(({host}) => hosts.includes(host))
    for (const [socket, host] of this.#racing) {
      if (hosts.includes(host)) continue
      this.#racing.delete(socket)
      socket.destroy()
    }
    this.#tryNext()
  }

  #tryNext(lastError?: Error): void {
    this.#nextAttemptTimer?.cancel()
    if (this.#finished) return
    const next = this.#untried.shift()
    if (next === undefined) {
      if (this.#racing.size === 0) this.#finish(lastError ?? errnoError("EHOSTUNREACH"))
      return
    }
    const {target, source} = this.#route
    const socket = connect({...next, port: target.port, localPort: source?.port}).unref()
    this.#racing.set(socket, next.host)
    socket.on("error", error => {
      if (this.#racing.delete(socket)) this.#tryNext(error)
    })
    socket.once("connect", () => {
      // TCP self-connect: if nothing listens on an ephemeral port, the kernel can pick it as our
      // source port.
      if (socket.localPort === socket.remotePort && socket.localAddress === socket.remoteAddress) {
        // After an orderly close, TIME-WAIT would keep the server from binding the port.
        this.#racing.delete(socket.resetAndDestroy())
        this.#tryNext(errnoError("ECONNREFUSED"))
      } else {
        this.#racing.delete(socket)
        this.#order.lastUsed = next.host
        this.#finish(toChannel(socket, this.#settings))
      }
    })
    if (this.#untried.length === 0) return
    this.#nextAttemptTimer = after(ATTEMPT_DELAY, () => {
      this.#tryNext()
    })
  }

  readonly #fail = (error: unknown): void => {
    this.#finish(asError(error))
  }

  #finish(result: StreamChannel | Error): void {
    if (this.#finished) return
    this.cancel()
    this.#done(result)
  }
}

export function toChannel(socket: Socket, settings: TransportSettings): StreamChannel {
  applyTcpOptions(socket, settings)
  // A peer that has already reset its connection has no address.
  const host = unmapped(socket.remoteAddress ?? "")
  return {...prepareSocket(socket), host, address: formatEndpoint(host, socket.remotePort ?? 0)}
}
