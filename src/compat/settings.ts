import * as zmq from "../index.js"
import {storedOptions} from "../sockets/synchronous.js"

/** Version 5 never waits inside libzmq, so its time limits have no effect. */
const TIMEOUTS = ["sendTimeout", "receiveTimeout"]

/**
 * A socket's options, under the core's names. Version 5 has the common ones on every type, and the
 * core only where they do something. The rest are only stored, to be read back.
 */
export class Settings {
  readonly socket: zmq.Socket
  readonly #stored: ReturnType<typeof storedOptions>

  constructor(socket: zmq.Socket) {
    this.socket = socket
    this.#stored = storedOptions(socket)
  }

  get(name: string): unknown {
    return this.#takesEffect(name) ? Reflect.get(this.socket, name) : this.#stored.get(name)
  }

  set(name: string, value: unknown): void {
    if (this.#takesEffect(name)) Reflect.set(this.socket, name, value)
    else this.#stored.set(name, value)
  }

  #takesEffect(name: string): boolean {
    // As in zeromq 6, this is how a mandatory Router that has no peer can fail instead of waiting.
    if (name === "sendTimeout" && this.socket instanceof zmq.Router) return true
    return name in this.socket && !TIMEOUTS.includes(name)
  }
}
