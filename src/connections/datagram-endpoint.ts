import {refuseSecurity} from "../core/options/security.js"
import type {LinkedPipe} from "../core/pipes/linked-pipe.js"
import {after, type Timer} from "../platform/node/clock.js"
import type {DatagramPort, DatagramTransport} from "../transports/udp/datagram.js"
import {asError, errnoError} from "../util/errors.js"
import {Endpoint} from "./endpoint.js"
import type {Event} from "./events.js"
import type {ConnectionOwner} from "./owner.js"
import type {Session} from "./session.js"

/**
 * A `bind` or `connect` without connections: one port, and one session that stands for everyone at
 * its other end.
 */
export class DatagramEndpoint extends Endpoint {
  readonly dials: boolean
  /** For a bind: whether the port could be opened. */
  ready = Promise.resolve()

  readonly #requestedName: string
  readonly #openPort: () => DatagramPort
  /** Unset while a connect waits to retry. */
  #port: DatagramPort | undefined
  #retry: Timer | undefined
  #retries = 0

  static bound(
    owner: ConnectionOwner,
    transport: DatagramTransport,
    name: string,
    address: string,
  ): DatagramEndpoint {
    const endpoint = new DatagramEndpoint(owner, transport, name, address, true)
    endpoint.ready = endpoint.#listen()
    return endpoint
  }

  constructor(
    owner: ConnectionOwner,
    transport: DatagramTransport,
    name: string,
    address: string,
    binds = false,
  ) {
    refuseSecurity(owner.options, "udp")
    if (owner.options.socksProxy && owner.traits.sends) {
      throw errnoError("ENOTSUP", "udp would not go through socksProxy")
    }
    super(owner, transport)
    this.dials = !binds
    this.#requestedName = name
    this.#openPort = transport.createPortOpener(address, binds, this.options)
  }

  get name(): string {
    return this.#port?.endpoint ?? this.#requestedName
  }

  /** For a connect. Opening fails if a name does not resolve, or an interface is down. */
  start(): void {
    if (!this.lifecycle.take("dial")) return
    const port = (this.#port = this.#openPort())
    // At once, because a Radio drops what it sends while it has no peer.
    this.#openSession(port)
    port.ready.then(
      () => this.lifecycle.take("connect"),
      (error: unknown) => {
        this.#onUnreachable(asError(error))
      },
    )
  }

  pipeFor(): LinkedPipe {
    return this.createPipe({isForHandshake: true})
  }

  outlivesConnection(): boolean {
    return false
  }

  /** UDP has no real connection, so `handshake` and `disconnect` events are suppressed. */
  override emit(event: Event): void {
    if (event.type !== "handshake" && event.type !== "disconnect") super.emit(event)
  }

  override onClosed(session: Session, reason: Error | undefined): void {
    super.onClosed(session, reason)
    if (session.pipe) this.dropPipe(session.pipe)
    if (this.closing) this.#port?.close()
    // `peer.disconnect()` targets one sender, so open a new session to keep receiving from all.
    else if (this.#port) this.#openSession(this.#port)
    this.finishIfDone()
  }

  protected stop(): void {
    const wasListening = this.lifecycle.activity === "listening"
    if (!this.lifecycle.take("stop")) return
    this.#retry?.cancel()
    if (this.sessions.size === 0) this.#port?.close()
    if (wasListening) this.emit({type: "close", address: this.name})
  }

  protected windDown(): void {
    // There are no connections to refuse.
  }

  async #listen(): Promise<void> {
    this.lifecycle.take("bind")
    const port = (this.#port = this.#openPort())
    // Wait for the port to open, or a failed bind would lose a message that is waiting to be sent.
    if (port.congested) await port.ready
    if (!this.closing) this.#openSession(port)
    await port.ready
    this.onBound()
  }

  #openSession(port: DatagramPort): void {
    this.open({port, address: this.name, host: ""}).link.start()
  }

  #onUnreachable(error: Error): void {
    this.#port?.close()
    this.#port = undefined
    this.failure = error
    for (const session of this.sessions) session.close()
    if (this.options.reconnectInterval <= 0 || !this.lifecycle.take("wait")) return
    const interval = this.retryInterval(this.#retries++)
    this.#retry = after(interval, this.start.bind(this))
    this.emit({type: "connect:retry", address: this.name, interval})
  }
}
