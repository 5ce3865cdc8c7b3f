import type {EventEmitter} from "node:events"
import type * as zmq from "../index.js"
import {after, soon} from "../runtime/clock.js"
import {emitSoon} from "./monitor.js"

/** How many messages a paused socket fetches ahead, so that `read` can be synchronous. */
const READ_AHEAD = 1000
/** A waiting `receive` keeps the process alive, so after `unref` we look this often instead. */
const POLL_INTERVAL = 5

/** Turns what a socket receives into `message` events. */
export class Reader {
  readonly #socket: zmq.Socket & zmq.Readable
  readonly #emitter: EventEmitter
  readonly #unread: Buffer[][] = []
  #paused = false
  /** Ends the waiting `receive`. There is none after `unref`. */
  #hold: AbortController | undefined = new AbortController()
  #wake: (() => void) | undefined

  constructor(socket: zmq.Socket & zmq.Readable, emitter: EventEmitter) {
    this.#socket = socket
    this.#emitter = emitter
    if (Reflect.has(socket, "receiveTimeout")) void this.#receiveAll()
  }

  read(): Buffer[] | null {
    this.wake()
    return this.#unread.shift() ?? null
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    if (!paused) soon(this.#emitUnread)
  }

  setHolding(holding: boolean): void {
    if (!holding) this.#hold?.abort()
    this.#hold = holding ? (this.#hold ?? new AbortController()) : undefined
    this.wake()
  }

  /** Has the loop look at the socket again. */
  wake(): void {
    this.#wake?.()
  }

  async #receiveAll(): Promise<void> {
    while (!this.#socket.closed) {
      if (this.#unread.length >= READ_AHEAD) await this.#sleep()
      else if (this.#socket.readable) await this.#receive(undefined)
      else if (this.#hold !== undefined) await this.#receive(this.#hold.signal)
      else await this.#sleep(POLL_INTERVAL)
    }
  }

  async #receive(signal: AbortSignal | undefined): Promise<void> {
    const frames = await this.#socket.receive({signal}).catch((error: unknown) => {
      // A close and an abort are of the program's own making. The death of the I/O thread is not.
      if ((error as NodeJS.ErrnoException).code === "EIO") emitSoon(this.#emitter, "error", error)
    })
    if (frames === undefined) return
    this.#unread.push(frames)
    soon(this.#emitUnread)
  }

  async #sleep(limit?: number): Promise<void> {
    const timer = limit === undefined ? undefined : after(limit, this.wake.bind(this))
    await new Promise<void>(resolve => (this.#wake = resolve))
    timer?.cancel()
  }

  readonly #emitUnread = (): void => {
    for (let frames; !this.#paused && !this.#socket.closed && (frames = this.read());) {
      try {
        this.#emitter.emit("message", ...frames)
      } catch (error) {
        // With no listener for it, this throws it again.
        this.#emitter.emit("error", error)
      }
    }
  }
}
