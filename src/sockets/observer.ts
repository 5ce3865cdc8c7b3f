import {EventEmitter} from "node:events"
import type {Event, EventOfType, EventType} from "../connections/events.js"
import {errnoError} from "../util/errors.js"
import type {AbortOptions} from "../util/abort.js"
import {coreOf} from "./internal/core-access.js"
import type {Core} from "./internal/core.js"
import {EventQueue} from "./internal/event-queue.js"
import {iterate} from "./internal/iterate.js"
import {signalOf} from "../core/options/call-options.js"

/** What `events.on` returns, so that calls can be chained. */
export interface EventSubscriber {
  /** Calls `listener` with each event of this type. From then on, `receive` throws. */
  on<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber
  /** Removes a listener that `on` added. */
  off<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber
}

/** A socket's events, from the moment of its creation. Read them, or listen for them; not both. */
export class Observer implements EventSubscriber {
  readonly #queue = new EventQueue()
  /** Kept from being garbage-collected, and so closed, while something waits for its events. */
  readonly #socket: object
  #emitter: EventEmitter | undefined

  /** Takes over from the socket's previous observer, which ends. */
  constructor(socket: {readonly events: Observer}) {
    const core: Core = coreOf(socket, "Socket")
    core.assertIsSocket()
    this.#socket = socket
    core.observe(this.#queue)
  }

  /** Whether it has ended, with its socket or by `close`. */
  get closed(): boolean {
    return this.#queue.closed
  }

  /** Stops recording events. */
  close(): void {
    this.#queue.close()
  }

  /** Resolves with the next event. */
  receive(options?: AbortOptions): Promise<Event> {
    if (this.#emitter !== undefined) {
      throw new Error(
        "Observer is in event emitter mode. After a call to events.on() it is not possible to read events with events.receive().",
      )
    }
    if (this.closed) throw errnoError("EBADF")
    return this.#queue.read(signalOf("events.receive", options), this.#socket)
  }

  /** Calls `listener` with each event of this type. From then on, `receive` throws. */
  on<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber {
    return this.emitter.on(type, listener)
  }

  /** Removes a listener that `on` added. */
  off<E extends EventType>(type: E, listener: (data: EventOfType<E>) => void): EventSubscriber {
    return this.emitter.off(type, listener)
  }

  /** Receives events until it is closed. */
  [Symbol.asyncIterator](): AsyncIterator<Event, undefined> {
    const ended = new AbortController()
    this.#queue.loops++
    ended.signal.onabort = () => this.#queue.loops--
    const receive = (): Promise<Event> => this.receive({signal: ended.signal})
    const isClosed = (): boolean => this.closed
    const source = {
      receive,
      get closed() {
        return isClosed()
      },
    }
    return iterate(source, {beforeReceive: () => undefined, end: ended.abort.bind(ended)})
  }

  /** @internal zeromq.js has this too, and leaves it out of its types. */
  get emitter(): EventEmitter {
    if (this.#emitter === undefined) {
      const emitter = (this.#emitter = new EventEmitter())
      this.#queue.isListenedFor = type => emitter.listenerCount(type) > 0
      // A page's emitter has no limit to lift.
      ;(this.#emitter as Partial<EventEmitter>).setMaxListeners?.(0)
      void this.#emitAll(this.#emitter)
    }
    return this.#emitter
  }

  /** Listeners run from here, never from inside the socket, so they can do anything to it. */
  async #emitAll(emitter: EventEmitter): Promise<void> {
    while (!this.closed) {
      const event = await this.#queue.read(undefined, this.#socket).catch(() => undefined)
      try {
        if (event !== undefined) emitter.emit(event.type, event)
      } catch (error) {
        // The listener's own fault, to be reported as such. Later events still arrive.
        void Promise.reject(error as Error)
      }
    }
  }
}
