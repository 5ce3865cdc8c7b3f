import {EventEmitter} from "node:events"
import * as zmq from "../index.js"
import {withInherited} from "../sockets/synchronous.js"
import {type Binding, bindingOf} from "./binding.js"
import {type types, ZMQ_SNDMORE, ZMQ_SUBSCRIBE, ZMQ_UNSUBSCRIBE} from "./constants.js"
import {Driver} from "./driver.js"
import {getOption, type OptionKey, options, SECURITY_OPTIONS, setOption} from "./options.js"
import type {Callback} from "./writer.js"

export type SocketType = keyof typeof types

const CLASSES: Record<SocketType, new () => zmq.Socket> = {
  pair: zmq.Pair,
  req: zmq.Request,
  rep: zmq.Reply,
  pub: zmq.Publisher,
  sub: zmq.Subscriber,
  dealer: zmq.Dealer,
  xreq: zmq.Dealer,
  router: zmq.Router,
  xrep: zmq.Router,
  pull: zmq.Pull,
  push: zmq.Push,
  xpub: zmq.XPublisher,
  xsub: zmq.XSubscriber,
  stream: zmq.Stream,
}

/**
 * A property, because a Proxy around a socket has neither its private fields nor its identity, and
 * an object that only calls the constructor would not get a field.
 */
const DRIVER = Symbol("driver")

/** Reads the descriptor, where a Proxy that wraps what it gets, as Vue's does, leaves the value alone. */
function driverOf(socket: object | null): Driver {
  if (socket === null) throw new TypeError("The Socket constructor has not been called")
  const driver = Reflect.getOwnPropertyDescriptor(socket, DRIVER)?.value as Driver | undefined
  return driver ?? driverOf(Reflect.getPrototypeOf(socket))
}

function initialise(socket: SocketClass, type: SocketType): void {
  if (!Object.hasOwn(CLASSES, type)) throw new Error(`Invalid socket type: ${type}`)
  socket.type = type
  const driver = new Driver(new CLASSES[type](), socket)
  Object.defineProperties(socket, {
    [DRIVER]: {value: driver, configurable: true},
    _zmq: {value: bindingOf(driver), configurable: true, writable: true},
  })
}

/** Emits `message` with a message's frames as its arguments, `error`, `bind` and `unbind`. */
class SocketClass extends EventEmitter {
  /** The names in `options` are properties, and programs add their own. */
  [property: string]: unknown

  /** The type that it was made with, such as "req". */
  declare type: SocketType
  /** Our name at a router, of 1 to 255 bytes. By default, the router makes one up. */
  declare identity: string | Buffer | null
  /** The endpoint last bound or connected, with its wildcards filled in. */
  declare last_endpoint: string
  /** Milliseconds that unsent messages may take to leave after a close. Default: -1, for ever. */
  declare linger: number
  /** What some programs use of version 5's native socket. */
  declare _zmq: Binding

  constructor(type: SocketType) {
    super()
    initialise(this, type)
  }

  /** Whether `close` has been called. */
  get closed(): boolean {
    return driverOf(this).socket.closed
  }

  /** Listens at an endpoint, and then emits `bind`. */
  bind(address: string, callback?: Callback): this {
    driverOf(this).changeBinding("bind", address, callback)
    return this
  }

  /** Without `background`, an address in use is known only later, and comes as an `error` event. */
  bindSync(address: string): this {
    const driver = driverOf(this)
    driver.whenIdle(() => {
      driver.monitor.bindSync(address)
    })
    return this
  }

  /** Stops listening at an endpoint, and then emits `unbind`. */
  unbind(address: string, callback?: Callback): this {
    driverOf(this).changeBinding("unbind", address, callback)
    return this
  }

  /** Stops listening at an endpoint. */
  unbindSync(address: string): this {
    return this.disconnect(address)
  }

  /** Connects when it can, and again whenever the connection is lost. */
  connect(address: string): this {
    const driver = driverOf(this)
    driver.whenIdle(driver.socket.connect.bind(driver.socket, address))
    return this
  }

  /** Undoes a `connect`. */
  disconnect(address: string): this {
    const driver = driverOf(this)
    driver.whenIdle(driver.socket.disconnect.bind(driver.socket, address))
    return this
  }

  /** With ZMQ_SNDMORE in `flags`, the frames are kept for the next call to complete. */
  send(
    message: zmq.MessageLike | zmq.MessageLike[],
    flags?: number | null,
    callback?: Callback,
  ): this {
    const hasMore = ((flags ?? 0) & ZMQ_SNDMORE) !== 0
    driverOf(this).writer.send(Array.isArray(message) ? message : [message], hasMore, callback)
    return this
  }

  /** Stops `message` events, and holds back what is sent, until `resume`. */
  pause(): void {
    driverOf(this).setPaused(true)
  }

  /** Undoes `pause`. */
  resume(): void {
    driverOf(this).setPaused(false)
  }

  /** The frames of the next message that has arrived, if one has. */
  read(): Buffer[] | null {
    return driverOf(this).reader.read()
  }

  /** Lets the process end while this socket is open. */
  unref(): void {
    driverOf(this).reader.setHolding(false)
  }

  /** Undoes `unref`. */
  ref(): void {
    driverOf(this).reader.setHolding(true)
  }

  /** Receives the messages that start with `prefix`. */
  subscribe(prefix: string | Buffer): this {
    return this.setsockopt(ZMQ_SUBSCRIBE, prefix)
  }

  /** Undoes one `subscribe` of `prefix`. */
  unsubscribe(prefix: string | Buffer): this {
    return this.setsockopt(ZMQ_UNSUBSCRIBE, prefix)
  }

  /** Sets an option, given as a `ZMQ_` constant, its name, or a short name such as "identity". */
  setsockopt(option: OptionKey, value: unknown): this {
    setOption(driverOf(this).settings, option, value)
    return this
  }

  /** Reads an option, named as for `setsockopt`. */
  getsockopt(option: OptionKey): string | number | boolean | null {
    return getOption(driverOf(this).settings, option) as string | number | boolean | null
  }

  /**
   * Emits `connect`, `listen`, `disconnect` and the like, with a number, the endpoint and any error.
   * The arguments set the pace of version 5's polling. Here each event comes as it happens.
   */
  monitor(_interval?: number, _count?: number): this {
    driverOf(this).monitor.setMonitoring(true)
    return this
  }

  /** Stops the events of `monitor`. */
  unmonitor(): this {
    driverOf(this).monitor.setMonitoring(false)
    return this
  }

  /** Closes the socket. Unsent messages have `linger` to leave. */
  close(): this {
    driverOf(this).close()
    return this
  }
}

for (const [name, option] of Object.entries(options)) {
  Object.defineProperty(SocketClass.prototype, name, {
    get(this: SocketClass) {
      return this.getsockopt(option)
    },
    set(this: SocketClass, value: unknown) {
      this.setsockopt(option, value)
    },
  })
}

for (const name of SECURITY_OPTIONS) {
  Object.defineProperty(SocketClass.prototype, name, {
    get(this: SocketClass) {
      return driverOf(this).settings.get(name)
    },
    set(this: SocketClass, value: unknown) {
      driverOf(this).settings.set(name, value)
    },
  })
}

/** Other names become the program's own properties, as in version 5, unless they look like security. */
export function assignOptions(socket: Socket, given: Record<string, unknown> | null): void {
  for (const [name, value] of Object.entries(withInherited(given ?? {}))) {
    if (/^(zmq_)?(curve|plain|zap|gssapi|tcp_accept)/i.test(name) && !(name in socket))
      throw new TypeError(`A version 5 socket has no option "${name}"`)
    socket[name] = value
  }
}

/** An interface and not an alias, so that a program's own declarations can name it. */
export interface Socket extends SocketClass {}

interface SocketConstructor extends Omit<typeof SocketClass, "prototype"> {
  new (type: SocketType): Socket
  readonly prototype: Socket
}

/** Version 5's was a function, and packages extend it with `Socket.call(this, type)`. */
export const Socket: SocketConstructor = new Proxy(SocketClass, {
  apply(_, self: SocketClass, [type]: [SocketType]) {
    Reflect.apply(EventEmitter, self, [])
    initialise(self, type)
  },
})
