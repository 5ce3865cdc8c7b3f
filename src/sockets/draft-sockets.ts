/** The socket classes of `purezmq/draft`. Each message has a single frame for its body. */
import {groupIn, MAX_GROUP_LENGTH} from "../core/patterns/draft.js"
import {generatedId, serialOf} from "../core/patterns/policies/routes.js"
import {typeNumber} from "../core/patterns/socket-types.js"
import {toBytes} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import {coreOf, openCoreOf} from "./internal/core-access.js"
import {type Message, type MessageLike, toFrames} from "../core/pipes/message.js"
import type {Readable, SocketOptions, Writable} from "./readable-writable.js"
import {defineMethods, defineTypeOptions, methodsWithPeer, receiving, Socket} from "./socket.js"
import {type MethodName, signalOf} from "../core/options/call-options.js"

interface ServerRoutingOptions {
  routingId: number
}

export interface Server
  extends
    Readable<[Message, ServerRoutingOptions]>,
    Writable<MessageLike, [ServerRoutingOptions]> {}

/** Receives each message with its Client's routing id, and sends by that id. */
export class Server extends Socket {
  constructor(options?: SocketOptions<Server>) {
    super(typeNumber("SERVER"), options)
  }
}

export interface Client extends Readable<[Message]>, Writable<MessageLike> {}

/** Sends to its Servers in turn, and receives from all of them. */
export class Client extends Socket {
  constructor(options?: SocketOptions<Client>) {
    super(typeNumber("CLIENT"), options)
  }
}

export interface Radio extends Writable<MessageLike, [{group: Buffer | string}]> {}

/** Sends each message to the Dishes that have joined its group. */
export class Radio extends Socket {
  constructor(options?: SocketOptions<Radio>) {
    super(typeNumber("RADIO"), options)
  }
}

export interface Dish extends Readable<[Message, {group: Buffer}]> {}

/** Receives the messages of the groups that it has joined. */
export class Dish extends Socket {
  constructor(options?: SocketOptions<Dish>) {
    super(typeNumber("DISH"), options)
  }

  /** Starts to receive the messages of these groups. A name has at most 255 bytes. */
  join(...groups: Array<Buffer | string>): void {
    setJoined(this, groups, true)
  }

  /** Stops receiving the messages of these groups. */
  leave(...groups: Array<Buffer | string>): void {
    setJoined(this, groups, false)
  }
}

export interface Scatter extends Writable<MessageLike> {
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
}

/** Sends to its Gathers in turn. */
export class Scatter extends Socket {
  constructor(options?: SocketOptions<Scatter>) {
    super(typeNumber("SCATTER"), options)
  }
}

export interface Gather extends Readable<[Message]> {
  /**
   * Write-only. With true, a queue keeps only its newest message. With "topic", it keeps the newest
   * for each first frame. Default: false.
   */
  conflate: boolean | "topic"
}

/** Receives from all its Scatters fairly. */
export class Gather extends Socket {
  constructor(options?: SocketOptions<Gather>) {
    super(typeNumber("GATHER"), options)
  }
}

export interface Datagram
  extends Readable<[Message, Message]>, Writable<[MessageLike, MessageLike]> {}

/** Plain UDP on a bound `udp://` endpoint. Each message is `address:port` and a body. */
export class Datagram extends Socket {
  constructor(options?: SocketOptions<Datagram>) {
    super(typeNumber("DGRAM"), options)
  }
}

defineTypeOptions({
  SERVER: Server,
  CLIENT: Client,
  RADIO: Radio,
  DISH: Dish,
  SCATTER: Scatter,
  GATHER: Gather,
  DGRAM: Datagram,
})

sendsWithLabel(Server, "Server#send", ({routingId}) => {
  if (typeof routingId === "number" && routingId >>> 0 !== 0) return generatedId(routingId)
  throw errnoError("EINVAL", "routingId must be the number that came with a message")
})
receivesWithLabel(Server, ([id, body]) => [body, {routingId: serialOf(id)}])

sendsWithLabel(Radio, "Radio#send", ({group}) => toGroup(group))
receivesWithLabel(Dish, ([group, body]) => [body, {group}])

/** The pattern takes as a first frame what the program gives in the options. */
function sendsWithLabel(
  type: {prototype: Socket},
  method: MethodName,
  label: (options: Partial<Record<string, unknown>>) => Buffer,
): void {
  defineMethods(type.prototype, {
    send(message: unknown, options?: object) {
      const core = coreOf(this)
      const frames = toFrames(message)
      const signal = signalOf(method, options ?? null)
      core.assertOpen()
      return core.send([label({...options}), ...frames], signal, core.options.sendTimeout, this)
    },
  })
}

/** The program gets as an object, after the body, what the pattern gives as a first frame. */
function receivesWithLabel(
  type: {prototype: Socket},
  mapMessage: (frames: Buffer[]) => object[],
): void {
  defineMethods(type.prototype, {
    receive: receiving(mapMessage),
    ...methodsWithPeer(mapMessage),
  })
}

function setJoined(dish: Dish, groups: unknown[], joined: boolean): void {
  const core = openCoreOf(dish)
  for (const group of groups) core.pattern.setSubscribed?.(toGroup(group), joined)
}

function toGroup(value: unknown): Buffer {
  if (value === undefined) throw errnoError("EINVAL", "a group is required")
  if (typeof value !== "string" && !ArrayBuffer.isView(value)) {
    throw new TypeError("Value must be a string or buffer")
  }
  const group = groupIn(toBytes(value))
  if (group.length <= MAX_GROUP_LENGTH) return group
  throw errnoError("EINVAL", `a group has at most ${MAX_GROUP_LENGTH} bytes`)
}
