/** Connections through a SOCKS5 proxy (RFC 1928), which also resolves the target's name. */
import {isIP} from "node:net"
import {Duplex} from "node:stream"
import type {SocksClient} from "socks"
import {atEndOfTick, type Timer} from "../../platform/node/clock.js"
import {deadline} from "../../platform/deadline.js"
import {assertCanOpenFiles} from "../../platform/node/host.js"
import {asError, errnoError, specificError, invalid} from "../../util/errors.js"
import {socketOf} from "../net.js"
import {knownLocalAddress} from "./resolve.js"
import {formatAddress, formatEndpoint, parseConnectAddress, type TcpRoute} from "./address.js"
import type {StreamChannel, StreamDial, TransportSettings} from "../transport.js"

/** A proxy may never time out by itself. This is the longest that the `socks` package waits. */
const MAX_ATTEMPT_MS = 30_000
const MAX_NAME_LENGTH = 255

/** Like `dialDirectly(route)`, but the only connection that it ever makes is to the proxy. */
export function dialThroughProxy(
  route: TcpRoute,
  {socksProxy, connectTimeout}: TransportSettings,
  dialDirectly: (route: TcpRoute) => StreamDial,
): StreamDial {
  if (route.target.host.length > MAX_NAME_LENGTH) {
    throw errnoError("EINVAL", `SOCKS carries a name of at most ${MAX_NAME_LENGTH} bytes`)
  }
  const proxy = parseProxy(String(socksProxy))
  const source = route.source ?? proxy.source
  if (source && knownLocalAddress(source.host, false) === undefined) {
    throw errnoError("EINVAL", "with socksProxy, a source must be an IP address or an interface")
  }
  const dialProxy = dialDirectly({target: proxy.target, source})
  const limit = Math.min(connectTimeout || MAX_ATTEMPT_MS, MAX_ATTEMPT_MS)
  return done => {
    const attempt = new ProxyAttempt(route, proxy, dialProxy, limit, done)
    return attempt.cancel.bind(attempt)
  }
}

function parseProxy(text: string): TcpRoute {
  try {
    return parseConnectAddress(text)
  } catch {
    // The text is not repeated, because it may be a URL with a password.
    throw invalid("socksProxy must be host:port, such as 127.0.0.1:1080")
  }
}

class ProxyAttempt {
  readonly #route: TcpRoute
  readonly #proxy: TcpRoute
  readonly #done: (result: StreamChannel | Error) => void
  readonly #deadline: Timer
  /** Gives up the connection to the proxy, whether it has been made yet or not. */
  #closeProxyConnection: (() => void) | undefined
  #finished = false

  constructor(
    route: TcpRoute,
    proxy: TcpRoute,
    dialProxy: StreamDial,
    limit: number,
    done: (result: StreamChannel | Error) => void,
  ) {
    this.#route = route
    this.#proxy = proxy
    this.#done = done
    this.#deadline = deadline(limit, () => {
      this.#fail(errnoError("ETIMEDOUT", `there was no connection after ${limit} ms`))
    })
    this.#start(dialProxy).catch(this.#fail)
  }

  cancel(): void {
    this.#finished = true
    this.#deadline.cancel()
    this.#closeProxyConnection?.()
  }

  async #start(dialProxy: StreamDial): Promise<void> {
    assertCanOpenFiles()
    const {SocksClient: Client} = await import("socks")
    if (this.#finished) return
    this.#closeProxyConnection = dialProxy(result => {
      if ("stream" in result) this.#negotiate(Client, result)
      else this.#fail(result)
    })
  }

  /**
   * The `socks` package is given a stand-in stream, and the proxy's bytes one at a time. With the
   * real stream, it would read the peer's first bytes along with the proxy's reply, and re-emit
   * them later whether or not anyone is listening.
   */
  #negotiate(Client: typeof SocksClient, channel: StreamChannel): void {
    const stream = socketOf(channel)
    const standIn = new Duplex({
      read: () => undefined,
      write(request: Buffer, _encoding, done) {
        stream.write(request)
        done()
      },
    })
    let isAnswered = false
    const feed = (): void => {
      try {
        for (
          let byte;
          !isAnswered && !this.#finished && (byte = stream.read(1) as Buffer | null);
        ) {
          standIn.emit("data", byte)
        }
      } catch (error) {
        this.#fail(error)
      }
    }
    this.#closeProxyConnection = () => stream.destroy()
    stream.on("error", this.#fail).on("close", this.#onClose).on("readable", feed)

    const client = new Client({
      command: "connect",
      destination: this.#route.target,
      proxy: {...this.#proxy.target, type: 5},
    })
    client.on("error", this.#fail).on("established", ({remoteHost}) => {
      isAnswered = true
      stream.off("readable", feed)
      // Without its address, there is no telling where the reply ends.
      if (remoteHost === undefined) this.#fail(new Error("its reply has an unknown address type"))
      // A stream can flow again only a tick after it has lost its `readable` listener.
      else atEndOfTick(this.#succeed.bind(this, channel))
    })
    client.connect(standIn)
  }

  #succeed(channel: StreamChannel): void {
    if (this.#finished) return
    this.#closeProxyConnection = undefined
    this.cancel()
    socketOf(channel).off("error", this.#fail).off("close", this.#onClose)
    const {host, port} = this.#route.target
    this.#done({...channel, address: formatEndpoint(host, port), host: isIP(host) ? host : ""})
  }

  readonly #onClose = (): void => {
    this.#fail(errnoError("ECONNRESET", "it closed the connection"))
  }

  readonly #fail = (thrown: unknown): void => {
    if (this.#finished) return
    this.cancel()
    const error: NodeJS.ErrnoException = asError(thrown)
    const {host, port} = this.#proxy.target
    const problem = `socksProxy ${formatAddress(host, port)}: ${specificError(error).message}`
    this.#done(errnoError(error.code ?? "ECONNREFUSED", problem))
  }
}
