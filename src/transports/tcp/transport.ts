import type {AddressInfo, Server} from "node:net"
import {errnoError} from "../../util/errors.js"
import {NameWatcher} from "./name-watcher.js"
import {createListeningServer, listenAtOnce, listenOnSharedPort} from "../net.js"
import {knownLocalAddress, resolveLocalAddress} from "./resolve.js"
import {dialThroughProxy} from "./socks.js"
import {acceptFilter, acceptFilterDenial} from "./subnets.js"
import {
  formatAddress,
  formatEndpoint,
  parseBindAddress,
  parseConnectAddress,
  stripAfterPort,
  type TcpAddress,
} from "./address.js"
import {dialDirectly, toChannel} from "./dial.js"
import type {
  Listener,
  ListenHandler,
  NameWatch,
  StreamDial,
  Transport,
  TransportSettings,
} from "../transport.js"

/** How often `everyAddress` looks its name up. */
const LOOKUP_INTERVAL = 5000

export const tcp = {
  inProcess: false,
  listen: (address, settings, handler): Listener =>
    new TcpListener(parseBindAddress(stripAfterPort(address)), settings, handler),
  /** Uses `socksProxy` if that is set, and so do the transports that are built on this one. */
  createDialer(address, settings): StreamDial {
    const route = parseConnectAddress(stripAfterPort(address))
    const dial = dialDirectly.bind(undefined, settings)
    return settings.socksProxy ? dialThroughProxy(route, settings, dial) : dial(route)
  },
  watchName(address, settings, onLookup): NameWatch {
    if (settings.socksProxy)
      throw errnoError("EINVAL", "with socksProxy, only the proxy looks a name up")
    const {target} = parseConnectAddress(stripAfterPort(address))
    const source = address.slice(0, stripAfterPort(address).indexOf(";") + 1)
    return new NameWatcher(target.host, LOOKUP_INTERVAL, result => {
      onLookup(
        Array.isArray(result) ? result.map(ip => source + formatAddress(ip, target.port)) : result,
      )
    })
  },
} satisfies Transport

class TcpListener implements Listener {
  readonly ready: Promise<void>
  readonly #server: Server
  readonly #requested: string
  #bound: string | undefined
  #closed = false

  constructor({host, port}: TcpAddress, settings: TransportSettings, handler: ListenHandler) {
    const allows = acceptFilter(settings.tcpAcceptFilter)
    const onError = handler.onError.bind(handler)
    this.#requested = formatEndpoint(host, port)
    this.#server = createListeningServer(socket => {
      const channel = toChannel(socket, settings)
      if (allows(channel.host)) {
        handler.onChannel(channel)
      } else {
        socket.destroy()
        onError(errnoError("EACCES", acceptFilterDenial(channel.address)), channel.address)
      }
    }, onError)

    const ip = knownLocalAddress(host, settings.ipv6)
    if (ip === undefined)
      this.ready = resolveLocalAddress(host, settings.ipv6).then(found =>
        this.#listen(found, port, settings),
      )
    else if (host === "*" && settings.ipv6) this.ready = this.#listenOnBothFamilies(port, settings)
    else this.ready = this.#listen(ip, port, settings)
  }

  get endpoint(): string {
    const bound = this.#bound ? null : (this.#server.address() as AddressInfo | null)
    if (bound) this.#bound = formatEndpoint(bound.address, bound.port)
    return this.#bound ?? this.#requested
  }

  close(): void {
    if (!this.#closed) this.#server.close()
    this.#closed = true
  }

  #listen(host: string, port: number, {backlog, reusePort}: TransportSettings): Promise<void> {
    if (this.#closed) return Promise.resolve()
    return reusePort
      ? listenOnSharedPort(this.#server, {host, port, backlog})
      : listenAtOnce(this.#server, host, port, backlog)
  }

  /** As in libzmq, a kernel that has no IPv6 gets IPv4 alone. */
  #listenOnBothFamilies(port: number, settings: TransportSettings): Promise<void> {
    const onError = (error: unknown): Promise<void> => {
      if ((error as NodeJS.ErrnoException).code !== "EAFNOSUPPORT") throw error
      return this.#listen("0.0.0.0", port, settings)
    }
    try {
      return this.#listen("::", port, settings).catch(onError)
    } catch (error) {
      return onError(error)
    }
  }
}
