import type {EventEmitter} from "node:events"
import type * as zmq from "../index.js"
import {nextTurn, now, inMicrotask} from "../platform/node/clock.js"
import {BUDGET_MS, currentPause} from "../platform/pacer.js"
import {abandonRequest, fetchInproc, hasMessage, receiveNow} from "../sockets/synchronous.js"
import {throwSoon} from "./callbacks.js"
import {reportDropped} from "./dropped.js"
import {Hold} from "../platform/hold.js"
import {emitSoon} from "./monitor.js"

/** Microtasks awaited between two messages: enough for `await once(socket, "message")` to loop. */
const MICROTASKS = 3
/** Each frame is an argument, so a peer could otherwise overflow a listener's stack. */
const MAX_FRAMES = 4096
const DONE = Promise.resolve()

/** Turns what a socket receives into `message` events. A message stays in the socket until then. */
export class Reader {
  readonly #socket: zmq.Socket
  readonly #emitter: EventEmitter
  readonly #onRead: () => void
  readonly #receives: boolean
  readonly #hold = new Hold()
  #paused = false
  #isScheduled = false
  #isEmitting = false
  /** Whether the last `read` found a message. */
  #hasRead = false

  constructor(socket: zmq.Socket, emitter: EventEmitter, onRead: () => void) {
    this.#socket = socket
    this.#emitter = emitter
    this.#onRead = onRead
    this.#receives = Reflect.has(socket, "receiveTimeout")
    this.setHolding(true)
  }

  read(): Buffer[] | null {
    let frames = this.#receive()
    if (frames === undefined && this.#hasRead) {
      fetchInproc(this.#socket)
      frames = this.#receive()
    }
    this.#hasRead = frames !== undefined
    return frames ?? null
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    if (paused) return
    // A program that pauses for each message must not keep the event loop from turning.
    if (currentPause() === undefined) inMicrotask(this.#emitUnread)
    else this.wake()
  }

  setHolding(holding: boolean): void {
    this.#hold.set(holding && this.#receives && !this.#socket.closed)
  }

  /** There may be a message. As in version 5, its event comes from an immediate. */
  wake(): void {
    if (!this.#receives || this.#paused || this.#isScheduled || !hasMessage(this.#socket)) return
    this.#isScheduled = true
    nextTurn(() => {
      this.#isScheduled = false
      this.#emitUnread()
    })
  }

  onClose(failure: Error | undefined): void {
    if (failure !== undefined && this.#hold.isHeld) emitSoon(this.#emitter, "error", failure)
    this.#hold.set(false)
  }

  #receive(): Buffer[] | undefined {
    const frames = this.#receives ? receiveNow(this.#socket) : undefined
    if (frames === undefined) return undefined
    this.#onRead()
    return frames
  }

  readonly #emitUnread = (): void => {
    if (!this.#isEmitting) void this.#emitForATurn()
  }

  async #emitForATurn(): Promise<void> {
    this.#isEmitting = true
    const end = now() + BUDGET_MS
    for (let frames; !this.#paused && (frames = this.#receive());) {
      this.#emit(frames)
      for (let i = 0; i < MICROTASKS; i++) await DONE
      if (now() < end) continue
      this.wake()
      break
    }
    this.#isEmitting = false
  }

  #emit(frames: Buffer[]): void {
    if (frames.length > MAX_FRAMES) {
      reportDropped(`it has more than ${MAX_FRAMES} frames`)
      // A `rep` that waited for the reply would never serve another peer.
      abandonRequest(this.#socket)
      return
    }
    try {
      this.#emitter.emit("message", ...frames)
    } catch (error) {
      try {
        this.#emitter.emit("error", error)
      } catch (unhandled) {
        throwSoon(unhandled)
      }
    }
  }
}
