import type {EventEmitter} from "node:events"
import type * as zmq from "../index.js"
import {inMicrotask} from "../platform/node/clock.js"
import {watch} from "../sockets/synchronous.js"
import {emitSoon, Monitor} from "./monitor.js"
import {Reader} from "./reader.js"
import {Settings} from "./settings.js"
import {type Callback, Writer} from "./writer.js"

/** Runs a socket the version 5 way: queued sends, callbacks and `message` events. */
export class Driver {
  readonly socket: zmq.Socket
  readonly monitor: Monitor
  readonly settings: Settings
  readonly reader: Reader
  readonly writer: Writer

  readonly #emitter: EventEmitter
  /** How many binds and unbinds have yet to end. */
  #pendingBinds = 0
  /** The core takes one bind or unbind at a time, and no other endpoint call meanwhile. */
  #busy: Promise<void> | undefined

  constructor(socket: zmq.Socket, emitter: EventEmitter) {
    this.socket = socket
    this.monitor = new Monitor(socket, emitter)
    this.settings = new Settings(socket)
    this.#emitter = emitter
    // A `req` or `rep` that has received may send, and one that has sent may receive.
    this.writer = new Writer(socket, emitter, () => {
      this.reader.wake()
    })
    this.reader = new Reader(socket, emitter, this.writer.wake.bind(this.writer))
    watch(socket, this.#onChange.bind(this), this.#onClose.bind(this))
  }

  get isBinding(): boolean {
    return this.#pendingBinds > 0
  }

  setPaused(paused: boolean): void {
    this.reader.setPaused(paused)
    this.writer.setPaused(paused)
  }

  /** A bind or unbind with a callback. */
  changeBinding(method: "bind" | "unbind", address: string, callback: Callback | undefined): void {
    const start = async (): Promise<void> => this.socket[method](address)
    this.#pendingBinds++
    const done = (this.#busy?.then(start) ?? start()).then(
      () => {
        this.#pendingBinds--
        emitSoon(this.#emitter, method, address)
        this.#finish(callback, undefined)
      },
      (error: unknown) => {
        this.#pendingBinds--
        this.#finish(callback, error as Error)
      },
    )
    const busy: Promise<void> = (this.#busy = done.then(() => {
      if (this.#busy === busy) this.#busy = undefined
    }))
  }

  /** Runs `action` now or, if a bind or unbind is under way, after it. */
  whenIdle(action: () => void): void {
    if (this.#busy === undefined) action()
    else this.#busy.then(this.whenIdle.bind(this, action)).catch(this.#finish.bind(this, undefined))
  }

  close(): void {
    this.writer.prepareToClose()
    this.monitor.setMonitoring(false)
    this.socket.close()
  }

  #onChange(): void {
    this.reader.wake()
    this.writer.wake()
  }

  #onClose(failure: Error | undefined): void {
    this.reader.onClose(failure)
    this.writer.onClose()
  }

  #finish(callback: Callback | undefined, error: Error | undefined): void {
    if (callback !== undefined) inMicrotask(error ? callback.bind(undefined, error) : callback)
    else if (error !== undefined) emitSoon(this.#emitter, "error", error)
  }
}
