import type {Server as HttpServer, IncomingMessage} from "node:http"
import type {Http2SecureServer} from "node:http2"
import type {Server as HttpsServer} from "node:https"
import type {Duplex} from "node:stream"
import {assignOptions, refuseUnknownProperties} from "../core/options/assign.js"
import {boolean} from "../core/options/checks.js"
import {mechanismOf} from "../core/options/security.js"
import type {CommonOptions} from "../core/options/types.js"
import {SOCKET_TYPES, typeNumber} from "../core/patterns/socket-types.js"
import {copyOfCounters, type Counters} from "../core/pipes/counters.js"
import type {Peer} from "../core/pipes/peer.js"
import type {PeerConnection} from "../core/pipes/pipe.js"
import {awaitLinger} from "../platform/node/keep-alive.js"
import {isOverTcp, isWebSocket} from "../transports/endpoint-syntax.js"
import {checkArity, errnoError, errorAt, invalid} from "../util/errors.js"
import type {SocketTypeName} from "../zmtp/socket-types.js"
import {abortable, type AbortOptions} from "../util/abort.js"
import {asFrames} from "../core/pipes/frames.js"
import type {MessageMapper} from "../core/send-receive.js"
import {authenticatorFor} from "./internal/authentication.js"
import {bind} from "./internal/bind.js"
import {type Context, enterContext, context as globalContext} from "./context.js"
import {openCoreOf, registerCore} from "./internal/core-access.js"
import {Core} from "./internal/core.js"
import {checkDrainOptions, type DrainOptions} from "../core/drain/drain.js"
import {handleUpgrade, type UpgradeOptions} from "./internal/handle-upgrade.js"
import {iterate} from "./internal/iterate.js"
import {toFrames} from "../core/pipes/message.js"
import {NumberedOptions} from "./internal/numbered-options.js"
import {Observer} from "./observer.js"
import {defineOptions} from "./internal/option-properties.js"
import {forgotten} from "./internal/forgotten.js"
import {consume} from "../services/serving/consume.js"
import {
  refuseOptions,
  signalOf,
  refuseUnknownOptions,
  withInherited,
} from "../core/options/call-options.js"

declare global {
  /** For a program whose `lib` is too old to have these. */
  interface SymbolConstructor {
    readonly dispose: unique symbol
    readonly asyncDispose: unique symbol
  }
}

const FIRST_DRAFT_TYPE = 12

/** By type number. A class's own name would not survive a minifier. */
const CLASS_NAMES = (
  "Pair Publisher Subscriber Request Reply Dealer Router Pull Push XPublisher XSubscriber Stream " +
  "Server Client Radio Dish Gather Scatter Datagram"
).split(" ")

export interface ConnectOptions {
  /**
   * Makes one peer of each address of a tcp:// or tls:// name, for a socket that spreads its
   * messages. Default: false.
   *
   * The name is looked up every 5 s and after a lost connection, and a failed lookup changes
   * nothing. An address that has gone hands its queue to the rest, and has up to 10 s to answer its
   * calls.
   */
  everyAddress?: boolean | undefined
}

export interface Socket extends CommonOptions {}

/** What every socket type has: endpoints, options, events and a lifetime. */
export abstract class Socket extends NumberedOptions {
  readonly #core: Core
  readonly #context: Context
  #events: Observer | undefined
  /** The bind or unbind that is under way. It never rejects. */
  #busy: Promise<void> | undefined
  #closeWhenIdle = false
  #draining: Promise<void> | undefined

  protected constructor(type: number, options?: object) {
    super()
    checkArity(arguments.length, 2)
    if (typeof type !== "number") throw new TypeError("Socket type must be a number")
    if (!(type in SOCKET_TYPES)) throw errnoError("EINVAL", `there is no socket type ${type}`)
    const {context: given, ...rest} = withInherited(options) as {context?: Context}
    const context = given ?? globalContext
    this.#context = context
    this.#core = createCore(type, context)
    forgotten.register(this, this.#core, this.#core)
    this.#core.options.ipv6 = context.ipv6
    // As in libzmq, a subscription is not worth waiting for.
    if (!context.blocky || this.#core.traits.subscribeCommand) this.#core.options.linger = 0
    registerCore(this, this.#core)
    try {
      assignOptions(Object.seal(this), rest, `The socket type ${CLASS_NAMES[type]}`)
      if ("plainServer" in rest && rest.plainServer === true && !this.plainServer)
        throw invalid(
          "a username or password makes a PLAIN client: a server has plainAuthenticator",
        )
    } catch (error) {
      this.#core.close()
      throw error
    }
  }

  /**
   * Events are recorded from the first use of this property.
   *
   * Past 10,000 unread ones, the oldest are dropped with a warning.
   */
  get events(): Observer {
    return (this.#events ??= new Observer(this))
  }

  /** The context that was given to the constructor, or else the global one. */
  get context(): Context {
    return this.#context
  }

  /** Whether the socket has been closed. Its messages may still be leaving. */
  get closed(): boolean {
    return this.#core.isClosed
  }

  /** Whether `receive` would finish now. */
  get readable(): boolean {
    return this.#syncedCore.pattern.readable && !this.closed
  }

  /** Whether `send` would finish now. */
  get writable(): boolean {
    return this.#syncedCore.pattern.writable && !this.closed
  }

  /** The peers whose handshake is complete. */
  get peers(): readonly Peer[] {
    return [...this.#syncedCore.registry.peers]
  }

  /** A snapshot of the socket's counts. */
  get stats(): Readonly<Counters> {
    this.#core.fetchLatest()
    return copyOfCounters(this.#core.counters)
  }

  /** libzmq's number for this socket type. */
  get type(): number {
    this.#core.assertIsSocket()
    return typeNumber(this.#core.traits.name)
  }

  /** The endpoint last bound or connected, with its wildcards filled in. */
  get lastEndpoint(): string | null {
    this.#core.assertIsSocket()
    return this.#core.endpoints.lastName
  }

  /** The mechanism that the options have chosen, or null for none. */
  get securityMechanism(): null | "plain" | "curve" | "gssapi" {
    this.#core.assertIsSocket()
    return mechanismOf(this.#core.options)
  }

  /** True of the draft types but Datagram, as in libzmq. No socket can leave its JavaScript thread. */
  get threadSafe(): boolean {
    return this.type >= FIRST_DRAFT_TYPE && this.#core.traits.name !== "DGRAM"
  }

  /**
   * Listens at an endpoint such as `tcp://*:5555`. With `server`, a ws:// or wss:// endpoint's path
   * is served on your own HTTP server. With `reusePort`, other processes that say so can bind the same
   * port, and the system spreads the connections over them.
   */
  bind(
    address: string,
    options?: {server?: HttpServer | HttpsServer | Http2SecureServer; reusePort?: boolean},
  ): Promise<void> {
    this.#checkNewEndpoint(address)
    refuseUnknownOptions("bind", options)
    const server = serverIn(options, address)
    const reusePort = boolean(options?.reusePort ?? false, "reusePort")
    if (reusePort && (server || !isOverTcp(address)))
      throw invalid("reusePort is only for a port of the socket's own, over tcp, tls, ws or wss")
    return this.#whileBusy(() => bind(this.#core, address, {server, reusePort}))
  }

  /**
   * With `background`, binds or throws. Without, the system's refusal is a `bind:error` event. If
   * nobody listens for that, it is thrown or, where Node tells only later, an unhandled rejection.
   */
  bindSync(address: string): void
  bindSync(address: string, options?: unknown): void {
    refuseOptions("bindSync", options)
    this.#checkNewEndpoint(address)
    this.#core.bindSync(address)
  }

  /**
   * Makes a peer of a WebSocket request that the program has routed and checked. The first three
   * parameters are those of an HTTP server's "upgrade" event. It needs no `bind`. If the socket is
   * closed or draining, the client gets status 503. Like `bind`, it throws EINVAL if the socket's
   * security options do not fit together.
   */
  handleUpgrade(
    request: IncomingMessage,
    stream: Duplex,
    head: Buffer,
    options?: UpgradeOptions,
  ): void {
    const isOpen = !this.closed && !this.#closeWhenIdle && !this.#draining
    handleUpgrade(isOpen ? this.#core.endpoints : undefined, request, stream, head, options)
  }

  /** Stops listening at an endpoint, and closes its connections unless it is inproc. */
  unbind(address: string): Promise<void>
  unbind(address: string, options?: unknown): Promise<void> {
    refuseOptions("unbind", options)
    this.#checkEndpointCall(address)
    return this.#whileBusy(() => {
      this.#core.endpoints.remove(address)
    })
  }

  /** Like `unbind`, with no promise. */
  unbindSync(address: string): void
  unbindSync(address: string, options?: unknown): void {
    refuseOptions("unbind", options)
    this.disconnect(address)
  }

  /**
   * Returns at once. The socket connects when it can, and again whenever the connection is lost.
   *
   * On a Publisher, Subscriber, Request or Dealer, a second `connect` to one endpoint makes no
   * second connection. It applies keys that have changed, and tries again after a denial.
   */
  connect(address: string, options?: ConnectOptions): void {
    refuseUnknownOptions("connect", options)
    this.connectAs(address, undefined, options)
  }

  /**
   * Undoes a `connect`, and discards the unread messages from it. Unsent ones have `linger` to
   * leave.
   */
  disconnect(address: string): void
  disconnect(address: string, options?: unknown): void {
    refuseOptions("disconnect", options)
    this.#checkEndpointCall(address)
    this.#core.endpoints.remove(address)
  }

  /** Resolves once `count` peers, by default 1, have completed their handshake. */
  waitForPeers(count = 1, options?: AbortOptions): Promise<void> {
    if (!Number.isInteger(count) || count < 0) throw new TypeError("Count must be a whole number")
    this.#core.assertOpen()
    return this.#core.untilPeers(
      () => this.#core.registry.peers.size >= count,
      signalOf("waitForPeers", options),
      this,
    )
  }

  /**
   * Closes the connections of the peers that match, and discards all that such peers have left
   * unread. Unfinished handshakes are authenticated again. Returns how many it closed.
   *
   * `match` is also shown each client that `handleUpgrade` named and that is still in its
   * handshake, with only its `userId` and `address`.
   */
  revoke(match: (peer: Peer) => boolean): number {
    if (typeof match !== "function") throw new TypeError("revoke takes a function of a peer")
    this.#core.assertOpen()
    this.#core.endpoints.reauthenticate()
    this.#core.endpoints.revokeUpgrades(match)
    return this.#core.registry.revoke(match)
  }

  /** Fails the waiting calls and frees the ports. Unsent messages have `linger` to leave. */
  close(): void
  close(options?: unknown): void {
    refuseOptions("close", options)
    if (this.#busy === undefined) this.#core.close()
    else this.#closeWhenIdle = true
  }

  /**
   * Closes, and resolves when the peers have closed too. If it had to give messages up, it rejects
   * with EAGAIN, unless `linger` is 0. An abort stops the waiting, not the closing.
   */
  async shutdown(options?: AbortOptions): Promise<void> {
    const signal = signalOf("shutdown", options)
    this.close()
    const whenClosed = Promise.resolve(this.#busy).then(() => this.#core.whenClosed)
    const error = await awaitLinger(abortable(whenClosed, signal))
    if (error) throw error
  }

  /**
   * Closes without losing work: takes no new peers, asks the others to stop sending, lets the
   * program finish what they have sent, and shuts down. At `timeout` it closes, and rejects with
   * EAGAIN.
   *
   * A Proxy's socket cannot drain. Plain calls of `receive` cannot be told apart, so run several
   * loops on one socket with `for await` or `consume`.
   */
  async drain(options?: DrainOptions): Promise<void> {
    const timeout = checkDrainOptions(options)
    const core = this.#core
    if (core.proxies > 0) throw errnoError("EBUSY", "the socket belongs to a running Proxy")
    const start = (): Promise<void> => core.drain(timeout)
    await (this.#draining ??= this.#busy?.then(start) ?? start())
  }

  /** For `using`: calls `close`. */
  [Symbol.dispose](): void {
    this.close()
  }

  /** For `await using`: calls `shutdown`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown()
  }

  /** @internal */
  protected connectAs(
    address: string,
    routingId: Buffer | undefined,
    options: ConnectOptions | undefined,
  ): void {
    this.#checkNewEndpoint(address)
    if (routingId && this.#core.pattern.recipients?.(routingId).length) {
      throw errorAt(address, errnoError("EINVAL", "that routingId is in use"))
    }
    this.#core.connect(address, {
      routingId,
      everyAddress: boolean(options?.everyAddress ?? false, "everyAddress"),
    })
  }

  /** The core, after handling the I/O thread's pending reports. */
  get #syncedCore(): Core {
    this.#core.readReports()
    return this.#core
  }

  #checkEndpointCall(address: unknown): void {
    if (typeof address !== "string") throw new TypeError("Address must be a string")
    this.#core.assertOpen()
    if (this.#busy !== undefined) {
      throw errnoError("EBUSY", undefined, "Socket is blocked by a bind or unbind operation")
    }
  }

  #checkNewEndpoint(address: unknown): void {
    this.#checkEndpointCall(address)
    if (this.#draining) throw errnoError("EBUSY", "the socket is draining")
    const core = this.#core
    core.hasServerEndpoint ||= core.options.curveServer || core.options.plainServer
  }

  #whileBusy(operation: () => Promise<void> | void): Promise<void> {
    const result = (async () => operation())().finally(() => {
      this.#busy = undefined
      if (this.#closeWhenIdle) this.#core.close()
    })
    this.#busy = result.catch(() => undefined)
    // A promise of its own, so that a failure which the caller ignores is still reported.
    return result.then(() => undefined)
  }

  static {
    const prototype = this.prototype
    defineOptions(prototype, undefined)
    refuseUnknownProperties(NumberedOptions.prototype)

    // Every socket has these, as in zeromq.js; each type's declaration shows the ones that work.
    defineMethods(prototype, {
      ...methodsWithPeer(asFrames),
      send(message: unknown, options?: unknown) {
        const core = this.#core
        const frames = toFrames(message)
        core.assertOpen()
        return core.send(frames, signalOf("send", options), core.options.sendTimeout, this)
      },
      receive(options?: unknown) {
        const core = this.#core
        core.assertOpen()
        return core.receive(
          asFrames,
          signalOf("receive", options),
          core.options.receiveTimeout,
          this,
        )
      },
      [Symbol.asyncIterator]() {
        const source = this as Socket & {receive(): Promise<unknown>}
        return iterate(source, this.#core.io.createLoop(), this.#core)
      },
    })
  }
}

function createCore(type: number, context: Context): Core {
  const {inproc, leave} = enterContext(context)
  const core: Core = new Core(SOCKET_TYPES[type], {
    inproc,
    inBackground: context.background,
    authenticate: authenticatorFor(inproc),
    onClose() {
      forgotten.unregister(core)
      leave()
    },
  })
  return core
}

/** @internal Adds methods that a class's declaration gets from `Readable` and `Writable`. */
export function defineMethods(prototype: Socket, methods: object & ThisType<Socket>): void {
  for (const key of Reflect.ownKeys(methods)) {
    const value: unknown = Reflect.get(methods, key)
    Object.defineProperty(prototype, key, {value, writable: true, configurable: true})
  }
}

/** @internal Makes a method that receives a message, and resolves with `mapMessage` of it. */
export function receiving<T>(
  mapMessage: MessageMapper<T>,
): (this: Socket, options?: unknown) => Promise<T> {
  return function (options) {
    const core = openCoreOf(this)
    return core.receive(mapMessage, signalOf("receive", options), core.options.receiveTimeout, this)
  }
}

/** @internal Makes `receiveFrom` and `consume`, for a type whose messages `mapMessage` shapes. */
export function methodsWithPeer(
  mapMessage: (frames: Buffer[]) => unknown,
): object & ThisType<Socket> {
  const withPeer = (frames: Buffer[], {peer}: PeerConnection): {frames: unknown; peer: Peer} => ({
    frames: mapMessage(frames),
    peer,
  })
  return {
    receiveFrom: receiving(withPeer),
    consume(handler: unknown, options?: unknown) {
      return consume(this, openCoreOf(this), mapMessage, handler, options)
    },
  }
}

/** @internal Gives each class the options of its socket type. */
export function defineTypeOptions(
  classes: Partial<Record<SocketTypeName, {prototype: Socket}>>,
): void {
  for (const {traits} of SOCKET_TYPES) {
    const prototype = classes[traits.name]?.prototype
    if (prototype !== undefined) defineOptions(prototype, traits)
  }
}

function serverIn(options: {server?: object} | undefined, address: string): object | undefined {
  const server = options?.server
  if (server === undefined) return undefined
  // Every server that speaks HTTP/1.1 has this, and only those take upgrades.
  if (!("headersTimeout" in Object(server)))
    throw new TypeError("server must be an http.Server or an https.Server, or have allowHTTP1")
  if (!isWebSocket(address)) throw invalid("server is only for a ws:// or wss:// endpoint")
  return server
}
