import type {EventEmitter} from "node:events"
import type * as zmq from "../index.js"
import {soon} from "../runtime/clock.js"
import {emitSoon, Monitor} from "./monitor.js"
import {Reader} from "./reader.js"
import {Settings} from "./settings.js"

export type Callback = (error?: Error) => void

type Messaging = zmq.Socket & zmq.Readable & zmq.Writable

/** Version 5 queues sends without limit. The core is handed only this many at a time. */
const MAX_IN_FLIGHT = 1000

interface Outgoing {
  readonly frames: zmq.MessageLike[]
  readonly callbacks: Callback[]
  next?: Outgoing
}

/** Runs a promise-based socket the version 5 way: queued sends, callbacks and `message` events. */
export class Driver {
  readonly socket: Messaging
  readonly monitor: Monitor
  readonly settings: Settings
  readonly reader: Reader

  readonly #emitter: EventEmitter
  /** What has been sent so far with ZMQ_SNDMORE. */
  #partial: Outgoing | undefined
  #first: Outgoing | undefined
  #last: Outgoing | undefined
  #inFlight = 0
  #paused = false
  /** The core takes one bind or unbind at a time, and no other endpoint call meanwhile. */
  #busy: Promise<void> | undefined

  constructor(socket: zmq.Socket, emitter: EventEmitter) {
    this.socket = socket as Messaging
    this.monitor = new Monitor(socket, emitter)
    this.settings = new Settings(socket)
    this.reader = new Reader(this.socket, emitter)
    this.#emitter = emitter
  }

  send(frames: zmq.MessageLike[], hasMore: boolean, callback: Callback | undefined): void {
    const outgoing = this.#partial ?? {frames: [], callbacks: []}
    for (const frame of frames) outgoing.frames.push(frame)
    if (callback) outgoing.callbacks.push(callback)
    this.#partial = hasMore ? outgoing : undefined
    if (hasMore) return
    if (this.#first === undefined || this.#last === undefined) this.#first = outgoing
    else this.#last.next = outgoing
    this.#last = outgoing
    this.#flush()
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    this.reader.setPaused(paused)
    this.#flush()
  }

  /** A bind or unbind with a callback. */
  changeBinding(method: "bind" | "unbind", address: string, callback: Callback | undefined): void {
    const start = async (): Promise<void> => this.socket[method](address)
    const done = (this.#busy?.then(start) ?? start()).then(
      () => {
        emitSoon(this.#emitter, method, address)
        this.#finish(callback, undefined)
      },
      (error: unknown) => {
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
    // What the socket can still take will linger; the callbacks of the rest get their error.
    this.#paused = false
    this.#flush(Infinity)
    this.monitor.setMonitoring(false)
    this.socket.close()
    this.reader.wake()
  }

  #flush(limit = MAX_IN_FLIGHT): void {
    while (
      this.#first !== undefined &&
      !this.#paused &&
      (this.#inFlight < limit || this.socket.writable)
    ) {
      const outgoing = this.#first
      this.#first = outgoing.next
      void this.#sendOne(outgoing)
    }
  }

  async #sendOne({frames, callbacks}: Outgoing): Promise<void> {
    const wasClosed = this.socket.closed
    let failure: Error | undefined
    this.#inFlight++
    try {
      await this.socket.send(frames)
    } catch (error) {
      failure = error as Error
    }
    this.#inFlight--
    const cutShortByClose = this.socket.closed && !wasClosed
    for (const callback of callbacks) this.#finish(callback.bind(this.#emitter), failure)
    if (callbacks.length === 0 && !cutShortByClose) this.#finish(undefined, failure)
    this.#flush()
  }

  #finish(callback: Callback | undefined, error: Error | undefined): void {
    if (callback !== undefined) soon(error ? callback.bind(undefined, error) : callback)
    else if (error !== undefined) emitSoon(this.#emitter, "error", error)
  }
}
