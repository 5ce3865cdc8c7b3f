/** The public socket classes. What each does is in its pattern; here is what each offers. */
import {shortBytes} from "../core/options/checks.js"
import {typeNumber} from "../core/patterns/socket-types.js"
import {toBytes} from "../util/bytes.js"
import type {AbortOptions} from "../util/abort.js"
import {coreOf, openCoreOf} from "./internal/core-access.js"
import type {Message, MessageLike} from "../core/pipes/message.js"
import type {Readable, SocketOptions, Writable} from "./readable-writable.js"
import type {Call, RequestHandler, ServeOptions} from "../services/serving/handler-options.js"
import type {RequestOptions} from "../services/calling/request-options.js"
import {serve} from "../services/serving/serve.js"
import {forward, request, stream} from "./internal/calls.js"
import {type ConnectOptions, defineTypeOptions, Socket} from "./socket.js"
import {signalOf, refuseUnknownOptions} from "../core/options/call-options.js"

export interface Request extends Readable, Writable {
  /** Our name at a Router, of 1 to 255 bytes. Default: null, and the Router makes one up. */
  routingId: string | null
  /** Write-only. Sends an empty message on each new connection. Default: false. */
  probeRouter: boolean
  /** Write-only. Tags each request, and accepts only the reply with that tag. Default: false. */
  correlate: boolean
  /**
   * Write-only. Allows a new request before the last is answered. Use it with `correlate`. Default:
   * false.
   */
  relaxed: boolean
}

/** Sends a request to its peers in turn, and receives the reply. */
export class Request extends Socket {
  constructor(options?: SocketOptions<Request>) {
    super(typeNumber("REQ"), options)
  }

  /**
   * Sends a request and resolves with its reply. Overlapping calls take turns. After an abort or a
   * timeout the socket is usable again, and the late reply reaches no later call.
   *
   * It adds a call frame for a REP socket or a purezmq `serve`. For any other peer it does so only
   * with `correlate`, or if the call has a method, headers, a deadline or a body.
   */
  request(message: MessageLike | MessageLike[], options?: RequestOptions): Promise<Message[]> {
    return request(this, message, options)
  }
}

export interface Reply extends Readable, Writable {
  /** Our name at a Router, of 1 to 255 bytes. Default: null, and the Router makes one up. */
  routingId: string | null
}

/** Receives a request, and sends the reply to whoever asked. */
export class Reply extends Socket {
  constructor(options?: SocketOptions<Reply>) {
    super(typeNumber("REP"), options)
  }

  /**
   * Answers each request with what `handler` returns, one at a time. Resolves when the socket closes
   * or, after an abort, when the running handler has answered.
   */
  serve(
    handler: RequestHandler | Record<string, RequestHandler>,
    options?: ServeOptions,
  ): Promise<void> {
    return serve(this, openCoreOf(this), handler, options)
  }
}

export interface Dealer extends Readable, Writable {
  /** Our name at a Router, of 1 to 255 bytes. Default: null, and the Router makes one up. */
  routingId: string | null
  /** Write-only. Sends an empty message on each new connection. Default: false. */
  probeRouter: boolean
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
  /** The most unanswered calls that one peer is given. Others wait here. Default: 0, for no limit. */
  maxCallsPerPeer: number
}

/** Sends to its peers in turn, and receives from all of them fairly. */
export class Dealer extends Socket {
  constructor(options?: SocketOptions<Dealer>) {
    super(typeNumber("DEALER"), options)
  }

  /**
   * Sends a request and resolves with its reply. Calls overlap, and may be answered in whatever
   * order. Messages that are not replies still reach `receive`.
   *
   * A request that no connected purezmq server's limits allow rejects with EMSGSIZE, unsent. A
   * server that has timed out three times in a row gets one call every 3 s, while there is another.
   */
  request(message: MessageLike | MessageLike[], options?: RequestOptions): Promise<Message[]> {
    return request(this, message, options)
  }

  /**
   * Like `request`, for a handler that answers with a stream. The call is made when the result is
   * first read, and leaving the loop cancels it. It ends only after the last message, and otherwise
   * throws.
   *
   * At each hop, 256 KiB and one more message can be unread before the sender waits.
   */
  stream(message: MessageLike | MessageLike[], options?: RequestOptions): AsyncIterable<Message[]> {
    return stream(this, message, options)
  }

  /**
   * What a handler of `serve` returns to pass its call on, with its method, headers, time, body and
   * cancellation. The answer or the failure goes back as it comes. `options` outrank the call's
   * own.
   *
   * A failure's `mayHaveRun` speaks of the workers, and not of the broker's handler.
   */
  forward(
    message: MessageLike | MessageLike[],
    call: Call,
    options?: RequestOptions,
  ): Promise<Message[] | AsyncIterable<Message[]>> {
    return forward(this, message, call, options)
  }
}

export interface RouterConnectOptions extends ConnectOptions {
  /** The id by which you will address this peer. By default, it is its own or one that is made up. */
  routingId?: string
}

export interface Router extends Readable, Writable {
  /** Our name at a Router, of 1 to 255 bytes. Default: null, and the Router makes one up. */
  routingId: string | null
  /**
   * Makes `send` reject a message that cannot be routed, instead of dropping it. Default: false.
   *
   * The code is EHOSTUNREACH for an unknown id, and EAGAIN for a full queue. `serve` ignores it.
   */
  mandatory: boolean
  /** Write-only. Sends an empty message on each new connection. Default: false. */
  probeRouter: boolean
  /**
   * Write-only. Lets a new peer take a routing id from the peer that has it. Default: false.
   *
   * The peer that loses it stays connected, and its messages are dropped. When the id is free again
   * its connection is closed, so that it reconnects and claims the id. Any admitted peer can take
   * any id.
   */
  handover: boolean
}

/** The first frame of each message, in and out, is the routing id of the peer. */
export class Router extends Socket {
  constructor(options?: SocketOptions<Router>) {
    super(typeNumber("ROUTER"), options)
  }

  /** Returns at once, and connects when it can. `routingId` names the peer. */
  override connect(address: string, options?: RouterConnectOptions): void {
    refuseUnknownOptions("Router#connect", options)
    this.connectAs(address, routingIdIn(options), options)
  }

  /**
   * Answers each request with what `handler` returns, up to `concurrency` at once. Resolves when
   * the socket closes or, after an abort, when the running handlers have answered.
   *
   * Each handler has an async context of its own. An Error that it returns counts as thrown. A
   * message with no empty frame is all request, and one with nothing after its envelope is dropped.
   */
  serve(
    handler: RequestHandler | Record<string, RequestHandler>,
    options?: ServeOptions,
  ): Promise<void> {
    return serve(this, openCoreOf(this), handler, options)
  }
}

export interface Publisher extends Writable {
  /**
   * Write-only. Makes `send` reject with EAGAIN when a subscriber's queue is full, instead of
   * dropping. Default: false.
   */
  noDrop: boolean
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
  /** Delivers the messages that match no subscription. Set it at both ends. Default: false. */
  invertMatching: boolean
}

/** Sends each message to the peers that subscribe to a prefix of its first frame. */
export class Publisher extends Socket {
  constructor(options?: SocketOptions<Publisher>) {
    super(typeNumber("PUB"), options)
  }

  /** Resolves once someone would receive a message that starts with `topic`. */
  waitForSubscriber(topic: string | Uint8Array, options?: AbortOptions): Promise<void> {
    return waitForSubscriber(this, topic, options)
  }
}

export interface Subscriber extends Readable {
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
  /** Delivers the messages that match no subscription. Set it at both ends. Default: false. */
  invertMatching: boolean
}

/** Receives the messages that it subscribes to: at first, none. */
export class Subscriber extends Socket {
  constructor(options?: SocketOptions<Subscriber>) {
    super(typeNumber("SUB"), options)
  }

  /** With no prefix, subscribes to everything. Subscriptions are counted. */
  subscribe(...prefixes: Array<Buffer | string>): void {
    setSubscribed(this, prefixes, true)
  }

  /** Undoes one `subscribe` of each prefix. With no prefix, that of everything. */
  unsubscribe(...prefixes: Array<Buffer | string>): void {
    setSubscribed(this, prefixes, false)
  }
}

export interface XPublisher extends Readable, Writable {
  /**
   * Write-only. Makes `send` reject with EAGAIN when a subscriber's queue is full, instead of
   * dropping. Default: false.
   */
  noDrop: boolean
  /**
   * Write-only. Subscriptions are received, and not applied. Default: false.
   *
   * A subclass grants one to the last sender with `setStringOption(6, topic)`.
   */
  manual: boolean
  /** Write-only. A message that is sent to each new peer. Default: none. */
  welcomeMessage: string | null
  /**
   * Write-only. Also receives repeated subscriptions, or those and every cancellation. Default:
   * null.
   */
  verbosity: null | "allSubs" | "allSubsUnsubs"
  /** Delivers the messages that match no subscription. Set it at both ends. Default: false. */
  invertMatching: boolean
}

/** A Publisher that receives subscriptions: the byte 1, or 0 to cancel, and then the topic. */
export class XPublisher extends Socket {
  constructor(options?: SocketOptions<XPublisher>) {
    super(typeNumber("XPUB"), options)
  }

  /** Resolves once someone would receive a message that starts with `topic`. */
  waitForSubscriber(topic: string | Uint8Array, options?: AbortOptions): Promise<void> {
    return waitForSubscriber(this, topic, options)
  }
}

export interface XSubscriber extends Readable, Writable {}

/** A Subscriber that sends its subscriptions: the byte 1, or 0 to cancel, and then the topic. */
export class XSubscriber extends Socket {
  constructor(options?: SocketOptions<XSubscriber>) {
    super(typeNumber("XSUB"), options)
  }
}

export interface Push extends Writable {
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
}

/** Sends to its peers in turn. */
export class Push extends Socket {
  constructor(options?: SocketOptions<Push>) {
    super(typeNumber("PUSH"), options)
  }
}

export interface Pull extends Readable {
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
}

/** Receives from all its peers fairly. */
export class Pull extends Socket {
  constructor(options?: SocketOptions<Pull>) {
    super(typeNumber("PULL"), options)
  }
}

export interface Pair extends Readable, Writable {}

/** Talks to one other Pair. */
export class Pair extends Socket {
  constructor(options?: SocketOptions<Pair>) {
    super(typeNumber("PAIR"), options)
  }
}

export interface StreamConnectOptions extends ConnectOptions {
  /** The id by which you will address this peer. By default, it is its own or one that is made up. */
  routingId?: string
}

export interface Stream extends Readable<[Message, Message]>, Writable<[MessageLike, MessageLike]> {
  /** Write-only. Receives an empty frame when a connection opens or closes. Default: true. */
  notify: boolean
}

/** Plain TCP: a message is a connection's id and some bytes. Sending no bytes closes it. */
export class Stream extends Socket {
  constructor(options?: SocketOptions<Stream>) {
    super(typeNumber("STREAM"), options)
  }

  /** Returns at once, and connects when it can. `routingId` names the peer. */
  override connect(address: string, options?: StreamConnectOptions): void {
    refuseUnknownOptions("Stream#connect", options)
    this.connectAs(address, routingIdIn(options), options)
  }
}

defineTypeOptions({
  REQ: Request,
  REP: Reply,
  DEALER: Dealer,
  ROUTER: Router,
  PUB: Publisher,
  SUB: Subscriber,
  XPUB: XPublisher,
  XSUB: XSubscriber,
  PUSH: Push,
  PULL: Pull,
  PAIR: Pair,
  STREAM: Stream,
})

function routingIdIn(options: {routingId?: string} | undefined): Buffer | undefined {
  return options?.routingId ? shortBytes(options.routingId, "routingId") : undefined
}

function setSubscribed(socket: Socket, prefixes: unknown[], subscribed: boolean): void {
  const core = coreOf(socket)
  core.assertIsSocket()
  for (const prefix of prefixes.length > 0 ? prefixes : [null]) {
    core.pattern.setSubscribed?.(toBytes(prefix), subscribed)
  }
}

function waitForSubscriber(socket: Socket, topic: unknown, options: unknown): Promise<void> {
  const core = coreOf(socket)
  const bytes = toBytes(topic ?? null)
  const {pattern} = core
  core.assertOpen()
  return core.untilPeers(
    () => Boolean(pattern.recipients?.(bytes).length),
    signalOf("waitForSubscriber", options),
    socket,
  )
}
