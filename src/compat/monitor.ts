import type {EventEmitter} from "node:events"
import {constants} from "node:os"
import * as zmq from "../index.js"
import {inMicrotask} from "../platform/node/clock.js"

const V5_NAMES: Partial<Record<zmq.EventType, string>> = {
  accept: "accept",
  "accept:error": "accept_error",
  bind: "listen",
  "bind:error": "bind_error",
  close: "close",
  "close:error": "close_error",
  connect: "connect",
  "connect:delay": "connect_delay",
  "connect:retry": "connect_retry",
  disconnect: "disconnect",
}

/**
 * Reads a socket's events, for `monitor` and to learn how a `bindSync` ended. It does so only while
 * one of them needs it: an observer keeps the process alive, and silences handshake warnings.
 */
export class Monitor {
  readonly #socket: zmq.Socket
  readonly #emitter: EventEmitter
  #observer: zmq.Observer | undefined
  #monitoring = false
  /** The endpoints of the `bindSync` calls whose outcome has yet to come. */
  readonly #binds: Array<{given: string; resolved: string}> = []

  constructor(socket: zmq.Socket, emitter: EventEmitter) {
    this.#socket = socket
    this.#emitter = emitter
  }

  setMonitoring(monitoring: boolean): void {
    this.#monitoring = monitoring
    this.#update()
  }

  /** Observes from before the bind, so that the system's refusal is an `error` event on every Node. */
  bindSync(address: string): void {
    // These succeed or throw.
    if (address.startsWith("inproc://") || this.#socket.context.background) {
      this.#socket.bindSync(address)
      return
    }
    const bind = {given: address, resolved: address}
    this.#binds.push(bind)
    this.#update()
    try {
      this.#socket.bindSync(address)
    } catch (error) {
      this.#binds.pop()
      this.#update()
      throw error
    }
    bind.resolved = this.#socket.lastEndpoint ?? address
  }

  #update(): void {
    if (this.#socket.closed) return
    if (this.#monitoring || this.#binds.length > 0) {
      if (this.#observer === undefined)
        void this.#read((this.#observer = new zmq.Observer(this.#socket)))
    } else {
      this.#observer?.close()
      this.#observer = undefined
    }
  }

  async #read(observer: zmq.Observer): Promise<void> {
    for await (const event of observer) {
      if (event.type === "end" || event.type === "unknown") continue
      const error = event.type.includes("error") && "error" in event ? event.error : undefined
      const name = V5_NAMES[event.type]
      if (this.#monitoring && name !== undefined) {
        emitSoon(this.#emitter, name, valueOf(event), event.address, error)
      }
      if (event.type === "bind" || event.type === "bind:error") this.#onBound(event.address, error)
    }
  }

  #onBound(address: string, error: Error | undefined): void {
    const index = this.#binds.findIndex(({given, resolved}) =>
      error ? given === address : mayResolveTo(resolved, address),
    )
    if (index < 0) return
    if (error !== undefined) emitSoon(this.#emitter, "error", error)
    this.#binds.splice(index, 1)
    this.#update()
  }
}

/** The number that comes first in an event. Where version 5 gives a file descriptor, it is 0. */
function valueOf(event: zmq.Event): number {
  if (event.type === "connect:delay") return constants.errno.EINPROGRESS
  if (event.type === "connect:retry") return event.interval
  return event.type === "bind:error" || event.type === "accept:error" ? event.error.errno : 0
}

/** A host name, and a wildcard port with it, is filled in only when the name has been resolved. */
function mayResolveTo(resolved: string, bound: string): boolean {
  const [expected, actual] = [resolved, bound].map(name =>
    /^(tcp|tls|wss?|udp):\/\/[^/]*:(\d+|\*)(.*)$/.exec(name),
  )
  if (!expected || !actual) return resolved === bound
  const [, scheme, port, path] = expected
  const isAnyPort = port === "0" || port === "*"
  return (
    scheme === actual[1] &&
    (isAnyPort || port === actual[2]) &&
    (path || "/") === (actual[3] || "/")
  )
}

/** Outside our own promise chains, so that a listener's throw is an ordinary uncaught exception. */
export function emitSoon(emitter: EventEmitter, name: string, ...values: unknown[]): void {
  inMicrotask(() => emitter.emit(name, ...values))
}
