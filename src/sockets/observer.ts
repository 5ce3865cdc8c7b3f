import {EventEmitter} from "eventemitter3"
import {errnoError} from "../util/errors.js"
import {Ring} from "../util/ring.js"
import type {Core, EventSink} from "./core.js"
import type {Event, EventOfType, EventType} from "../connections/events.js"
import {coreOf} from "./core-access.js"
import {iterate} from "./iterate.js"
import {type AbortOptions, rejectAborted, signalOf} from "./abort.js"
import {Waiters} from "./waiters.js"
import type {Socket} from "./socket.js"

/** Peers cause events, so unread ones cannot be kept without limit. */
const MAX_UNREAD_EVENTS = 10_000

export interface EventSubscriber {
  on<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber
  off<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber
}

/** A socket's events, from the moment of its creation. Read them, or listen for them; not both. */
export class Observer implements EventSubscriber {
  readonly #queue = new EventQueue()
  #emitter: EventEmitter | undefined

  /** Takes over from the socket's previous observer, which ends. */
  constructor(socket: Socket) {
    const core: Core = coreOf(socket, "Socket")
    core.assertIsSocket()
    core.emit({type: "end"})
    core.events = this.#queue
  }

  get closed(): boolean {
    return this.#queue.closed
  }

  close(): void {
    this.#queue.close()
  }

  receive(options?: AbortOptions): Promise<Event> {
    if (this.#emitter !== undefined) {
      throw new Error(
        "Observer is in event emitter mode. After a call to events.on() it is not possible to read events with events.receive().",
      )
    }
    if (this.closed) throw errnoError("EBADF")
    return this.#queue.read(signalOf(options))
  }

  on<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber {
    return this.#startEmitting().on(type, listener)
  }

  off<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber {
    return this.#startEmitting().off(type, listener)
  }

  [Symbol.asyncIterator](): AsyncIterator<Event, undefined> {
    return iterate(this)
  }

  #startEmitting(): EventEmitter {
    if (this.#emitter === undefined) void this.#emitAll((this.#emitter = new EventEmitter()))
    return this.#emitter
  }

  /** Listeners run from here, never from inside the socket, so they can do anything to it. */
  async #emitAll(emitter: EventEmitter): Promise<void> {
    while (!this.closed) {
      const event = await this.#queue.read(undefined).catch(() => undefined)
      try {
        if (event !== undefined) emitter.emit(event.type, event)
      } catch (error) {
        // The listener's own fault, to be reported as such. Later events still arrive.
        void Promise.reject(error as Error)
      }
    }
  }
}

class EventQueue implements EventSink {
  closed = false
  readonly #events = new Ring<Event>()
  readonly #readers = new Waiters()
  #overflowed = false

  push(event: Event): void {
    if (this.closed) return
    if (this.#events.length >= MAX_UNREAD_EVENTS) this.#dropOldest()
    this.#events.push(event)
    this.#readers.serveFirst()
    if (event.type === "end" && this.#events.length === 0) this.close()
  }

  read(signal: AbortSignal | undefined): Promise<Event> {
    if (signal?.aborted) return rejectAborted(signal)
    const event = this.#events.shift()
    if (event?.type === "end") this.close()
    if (event !== undefined) return Promise.resolve(event)
    const failure = (): Error => errnoError("ENOTSOCK", "the observer is closed")
    return this.#readers.add({attempt: () => this.#events.shift(), failure}, -1, signal)
  }

  close(): void {
    this.closed = true
    this.#events.clear()
    this.#readers.close()
  }

  #dropOldest(): void {
    this.#events.shift()
    if (this.#overflowed) return
    this.#overflowed = true
    process.emitWarning(`A socket has ${MAX_UNREAD_EVENTS} unread events, and drops the oldest`, {
      type: "ZeroMQWarning",
      code: "PUREZMQ_EVENTS_DROPPED",
    })
  }
}
