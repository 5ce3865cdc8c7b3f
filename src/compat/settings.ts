import * as zmq from "../index.js"

/** Version 5 never waits inside libzmq, so its time limits have no effect. */
const TIMEOUTS = ["sendTimeout", "receiveTimeout"]

/**
 * A socket's options, under the core's names. Version 5 has the common ones on every type, and the
 * core only where they do something. The rest go to a Dealer, which has them all and is never
 * connected, so that they are checked and read back in the same way.
 */
export class Settings {
  readonly socket: zmq.Socket
  #fallbackSocket: zmq.Dealer | undefined

  constructor(socket: zmq.Socket) {
    this.socket = socket
  }

  get(name: string): unknown {
    return Reflect.get(this.#socketFor(name), name)
  }

  /** Does nothing with an option that neither has, such as `mandatory` on a Reply. */
  set(name: string, value: unknown): void {
    const holder = this.#socketFor(name)
    if (name in holder) Reflect.set(holder, name, value)
  }

  #socketFor(name: string): zmq.Socket {
    if (this.#takesEffect(name)) return this.socket
    // In a context of its own, it does not count towards `maxSockets`.
    this.#fallbackSocket ??= new zmq.Dealer({context: new zmq.Context()})
    if (this.socket.closed) this.#fallbackSocket.close()
    return this.#fallbackSocket
  }

  #takesEffect(name: string): boolean {
    // As in zeromq 6, this is how a mandatory Router that has no peer can fail instead of waiting.
    if (name === "sendTimeout" && this.socket instanceof zmq.Router) return true
    return name in this.socket && !TIMEOUTS.includes(name)
  }
}
