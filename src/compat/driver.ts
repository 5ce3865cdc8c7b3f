import type {EventEmitter} from "node:events"
import type * as zmq from "../index.js"
import {emitSoon, Watcher} from "./watcher.js"

export type Callback = (error?: Error) => void

type Messaging = zmq.Socket & zmq.Readable & zmq.Writable

/** Version 5 queues sends without limit. The core is handed only this many at a time. */
const MAX_IN_FLIGHT = 1000
/** How many messages a paused socket fetches ahead, so that `read` can be synchronous. */
const READ_AHEAD = 1000

interface Outgoing {
  readonly frames: zmq.MessageLike[]
  readonly callback: Callback | undefined
  next?: Outgoing
}

/** Runs a promise-based socket the version 5 way: queued sends, callbacks and `message` events. */
export class Driver {
  readonly socket: Messaging
  readonly watcher: Watcher
  /** The frames sent so far with ZMQ_SNDMORE. */
  partial: zmq.MessageLike[] = []

  readonly #emitter: EventEmitter
  readonly #unread: Buffer[][] = []
  #first: Outgoing | undefined
  #last: Outgoing | undefined
  #inFlight = 0
  #paused = false
  #wakeReader: (() => void) | undefined
  /** The core takes one bind or unbind at a time, and no other endpoint call meanwhile. */
  #busy: Promise<void> | undefined

  constructor(socket: zmq.Socket, emitter: EventEmitter) {
    this.socket = socket as Messaging
    this.watcher = new Watcher(socket, emitter)
    this.#emitter = emitter
    if ("receiveTimeout" in socket) void this.#receiveAll()
  }

  send(frames: zmq.MessageLike[], callback: Callback | undefined): void {
    const outgoing: Outgoing = {frames, callback}
    if (this.#first === undefined || this.#last === undefined) this.#first = outgoing
    else this.#last.next = outgoing
    this.#last = outgoing
    this.#flush()
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    this.#wakeReader?.()
    if (paused) return
    this.#flush()
    queueMicrotask(this.#emitUnread)
  }

  read(): Buffer[] | null {
    this.#wakeReader?.()
    return this.#unread.shift() ?? null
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
    this.socket.close()
    this.#wakeReader?.()
  }

  #flush(limit = MAX_IN_FLIGHT): void {
    while (this.#first !== undefined && !this.#paused && this.#inFlight < limit) {
      const outgoing = this.#first
      this.#first = outgoing.next
      void this.#sendOne(outgoing)
    }
  }

  async #sendOne({frames, callback}: Outgoing): Promise<void> {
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
    if (callback !== undefined || !cutShortByClose) this.#finish(callback, failure)
    this.#flush()
  }

  #finish(callback: Callback | undefined, error: Error | undefined): void {
    if (callback !== undefined) queueMicrotask(error ? callback.bind(undefined, error) : callback)
    else if (error !== undefined) emitSoon(this.#emitter, "error", error)
  }

  async #receiveAll(): Promise<void> {
    while (!this.socket.closed) {
      if (this.#unread.length >= READ_AHEAD) {
        await new Promise<void>(resolve => (this.#wakeReader = resolve))
        continue
      }
      // It fails only on a close or a timeout, and version 5 had no waiting to time out.
      const frames = await this.socket.receive().catch(() => undefined)
      if (frames === undefined) continue
      this.#unread.push(frames)
      queueMicrotask(this.#emitUnread)
    }
  }

  readonly #emitUnread = (): void => {
    for (let frames; !this.#paused && !this.socket.closed && (frames = this.read());) {
      this.#emitter.emit("message", ...frames)
    }
  }
}
