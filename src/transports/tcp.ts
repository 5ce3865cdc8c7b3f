import {type AddressInfo, connect, type Server, type Socket} from "node:net"
import {after, type Timer} from "../runtime/clock.js"
import {deadline} from "../runtime/deadline.js"
import {asError, errnoError} from "../util/errors.js"
import {prepareSocket, createListeningServer, listenAtOnce} from "./net.js"
import {knownLocalAddress, resolveAll, resolveLocalAddress} from "./resolve.js"
import {dialThroughProxy} from "./socks.js"
import {acceptFilter, acceptFilterDenial} from "./subnets.js"
import {
  formatEndpoint,
  isIPv6,
  parseBindAddress,
  parseConnectAddress,
  type TcpAddress,
  type TcpRoute,
  unmapped,
  stripAfterPort,
} from "./tcp-address.js"
import {applyTcpOptions} from "./tcp-options.js"
import type {
  Listener,
  ListenHandler,
  StreamChannel,
  StreamDial,
  Transport,
  TransportSettings,
} from "./transport.js"

/** How long to wait for one address before also trying the next (RFC 8305, Happy Eyeballs). */
const ATTEMPT_DELAY = 250

export const tcp = {
  inProcess: false,
  listen: (address, settings, handler): Listener =>
    new TcpListener(parseBindAddress(stripAfterPort(address)), settings, handler),
  /** Uses `socksProxy` if that is set, and so do the transports that are built on this one. */
  route(address, settings): StreamDial {
    const route = parseConnectAddress(stripAfterPort(address))
    const dial = dialDirectly.bind(undefined, settings)
    return settings.socksProxy ? dialThroughProxy(route, settings, dial) : dial(route)
  },
} satisfies Transport

function dialDirectly(settings: TransportSettings, {target, source}: TcpRoute): StreamDial {
  return done => {
    const attempt = new TcpAttempt(target, source, settings, done)
    return () => {
      attempt.cancel()
    }
  }
}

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
        onError(errnoError("EACCES", acceptFilterDenial(channel.address)))
      }
    }, onError)

    const ip = knownLocalAddress(host, settings.ipv6)
    this.ready =
      ip === undefined
        ? resolveLocalAddress(host, settings.ipv6).then(found =>
            this.#listen(found, port, settings),
          )
        : this.#listen(ip, port, settings)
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

  #listen(host: string, port: number, {backlog}: TransportSettings): Promise<void> {
    return this.#closed ? Promise.resolve() : listenAtOnce(this.#server, host, port, backlog)
  }
}

/** Resolves a name afresh and races its addresses, so that a dead one costs only ATTEMPT_DELAY. */
class TcpAttempt {
  readonly #target: TcpAddress
  readonly #source: TcpAddress | undefined
  readonly #settings: TransportSettings
  readonly #done: (result: StreamChannel | Error) => void
  readonly #racing = new Set<Socket>()
  readonly #deadline: Timer | undefined
  #nextAttemptTimer: Timer | undefined
  #untried: Array<{host: string; localAddress?: string}> = []
  #finished = false

  constructor(
    target: TcpAddress,
    source: TcpAddress | undefined,
    settings: TransportSettings,
    done: (result: StreamChannel | Error) => void,
  ) {
    this.#target = target
    this.#source = source
    this.#settings = settings
    this.#done = done
    if (settings.connectTimeout > 0) {
      this.#deadline = deadline(settings.connectTimeout, () => {
        this.#finish(errnoError("ETIMEDOUT", "connectTimeout passed without a connection"))
      })
    }
    this.#start().catch((error: unknown) => {
      this.#finish(asError(error))
    })
  }

  cancel(): void {
    this.#finished = true
    this.#deadline?.cancel()
    this.#nextAttemptTimer?.cancel()
    for (const socket of this.#racing) socket.destroy()
  }

  async #start(): Promise<void> {
    for (const host of await resolveAll(this.#target.host)) {
      const localAddress =
        this.#source && (await resolveLocalAddress(this.#source.host, isIPv6(host)))
      this.#untried.push({host, localAddress})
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
    const socket = connect({
      ...next,
      port: this.#target.port,
      localPort: this.#source?.port,
    }).unref()
    this.#racing.add(socket)
    socket.on("error", error => {
      if (this.#racing.delete(socket)) this.#tryNext(error)
    })
    socket.once("connect", () => {
      // TCP self-connect: if nothing listens on an ephemeral port, the kernel can pick it as our
      // source port.
      if (socket.localPort === socket.remotePort && socket.localAddress === socket.remoteAddress) {
        socket.destroy(errnoError("ECONNREFUSED"))
      } else {
        this.#racing.delete(socket)
        this.#finish(toChannel(socket, this.#settings))
      }
    })
    if (this.#untried.length === 0) return
    this.#nextAttemptTimer = after(ATTEMPT_DELAY, () => {
      this.#tryNext()
    })
  }

  #finish(result: StreamChannel | Error): void {
    if (this.#finished) return
    this.cancel()
    this.#done(result)
  }
}

function toChannel(socket: Socket, settings: TransportSettings): StreamChannel {
  applyTcpOptions(socket, settings)
  // A peer that has already reset its connection has no address.
  const host = unmapped(socket.remoteAddress ?? "")
  return {...prepareSocket(socket), host, address: formatEndpoint(host, socket.remotePort ?? 0)}
}
