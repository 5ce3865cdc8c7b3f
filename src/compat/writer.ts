import type {EventEmitter} from "node:events"
import * as zmq from "../index.js"
import {after, nextTurn, now, inMicrotask, type Timer} from "../platform/node/clock.js"
import {pace} from "../platform/pacer.js"
import {retainFrames, sendFailure, sendNow} from "../sockets/synchronous.js"
import {Ring} from "../util/ring.js"
import {Callbacks} from "./callbacks.js"
import {reportDropped} from "./dropped.js"
import {emitSoon} from "./monitor.js"
import {Hold} from "../platform/hold.js"

export type Callback = (error?: Error) => void

const DONE = Promise.resolve()

interface Outgoing {
  readonly frames: readonly zmq.MessageLike[]
  readonly callbacks: readonly Callback[]
}

interface Waiting extends Outgoing {
  readonly frames: readonly Uint8Array[]
  readonly deadline: number
}

/** Sends at once what the socket can take. As in version 5, the rest is queued without limit. */
export class Writer {
  readonly #socket: zmq.Socket
  readonly #emitter: EventEmitter
  readonly #onSent: () => void
  readonly #queue = new Ring<Waiting>()
  readonly #callbacks = new Callbacks()
  readonly #hold = new Hold()
  /** What has been sent so far with ZMQ_SNDMORE. */
  #partial: {frames: zmq.MessageLike[]; callbacks: Callback[]} | undefined
  #timer: Timer | undefined
  #paused = false
  #isScheduled = false
  #wasClosedByProgram = false
  #discardsOnPurpose = false

  constructor(socket: zmq.Socket, emitter: EventEmitter, onSent: () => void) {
    this.#socket = socket
    this.#emitter = emitter
    this.#onSent = onSent
  }

  get isPending(): boolean {
    return this.#queue.length > 0
  }

  send(frames: zmq.MessageLike[], hasMore: boolean, callback: Callback | undefined): void {
    const outgoing = this.#partial ?? {frames: [], callbacks: []}
    for (const frame of hasMore ? this.#retainPart(frames) : frames) outgoing.frames.push(frame)
    if (callback) outgoing.callbacks.push(callback)
    this.#partial = hasMore ? outgoing : undefined
    if (hasMore) return
    if (this.isPending) this.#flush()
    const mayTry = this.#socket.closed || (!this.#paused && !this.isPending)
    if (!mayTry || !this.#trySend(outgoing)) this.#enqueue(outgoing)
    this.#callbacks.runIfFull()
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    this.#flush()
  }

  /** The socket may have room. */
  wake(): void {
    if (!this.isPending || this.#isScheduled) return
    this.#isScheduled = true
    inMicrotask(() => {
      this.#isScheduled = false
      this.#flush()
    })
  }

  /** Call before closing the socket. Moves our queue into the socket's own, where it lingers. */
  prepareToClose(): void {
    const socket = this.#socket
    this.#wasClosedByProgram = true
    if (this.isPending && !socket.closed) {
      this.#discardsOnPurpose = socket.linger === 0
      if ("sendHighWaterMark" in socket) socket.sendHighWaterMark = 0
    }
    this.setPaused(false)
  }

  onClose(): void {
    let unreported: Error | undefined
    for (let waiting; (waiting = this.#queue.shift());) {
      if (waiting.callbacks.length > 0)
        this.#fail(waiting, sendFailure(this.#socket, waiting.frames))
      else unreported ??= sendFailure(this.#socket, waiting.frames)
    }
    if (unreported && !this.#discardsOnPurpose) this.#reportUnsent(unreported)
    this.#timer?.cancel()
    this.#hold.set(false)
  }

  /** The program may reuse a buffer before the last part comes. A bad frame fails the message then. */
  #retainPart(frames: zmq.MessageLike[]): readonly zmq.MessageLike[] {
    try {
      return retainFrames(this.#socket, frames)
    } catch {
      return frames
    }
  }

  /** An `error` that nobody listens for would end a process which may only be tidying up. */
  #reportUnsent(error: Error): void {
    if (this.#emitter.listenerCount("error") > 0) emitSoon(this.#emitter, "error", error)
    else reportDropped("its socket was closed before any peer could take it")
  }

  #enqueue(outgoing: Outgoing): void {
    try {
      const frames = retainFrames(this.#socket, outgoing.frames)
      this.#queue.push({frames, callbacks: outgoing.callbacks, deadline: this.#deadline()})
    } catch (error) {
      this.#fail(outgoing, error as Error)
    }
    if (this.#queue.length === 1) this.#flush()
  }

  /** Settings gives only a Router its `sendTimeout`. With 0, it is overdue whenever it is tried. */
  #deadline(): number {
    const timeout = this.#socket instanceof zmq.Router ? this.#socket.sendTimeout : -1
    if (timeout < 0) return Infinity
    return timeout === 0 ? -Infinity : now() + timeout
  }

  /** Sends what can be sent. Of the rest, it fails those whose deadline is at or before `time`. */
  #flush(time = -Infinity): void {
    for (let first; !this.#paused && (first = this.#queue.peek());) {
      // Off the queue meanwhile, because the attempt may find that the socket has closed.
      this.#queue.shift()
      if (this.#trySend(first)) continue
      if (first.deadline <= time || this.#socket.closed) {
        this.#fail(first, sendFailure(this.#socket, first.frames))
        continue
      }
      this.#queue.unshift(first)
      if (first.deadline !== Infinity)
        this.#timer ??= after(Math.max(first.deadline - now(), 0), this.#onTimeout)
      break
    }
    this.#hold.set(this.isPending && !this.#paused)
  }

  /** Waits one turn so that pending input is read first, as that may make room. */
  readonly #onTimeout = (): void => {
    nextTurn(() => {
      this.#timer = undefined
      this.#flush(now())
    })
  }

  /** Returns false if it has to wait. */
  #trySend(outgoing: Outgoing): boolean {
    // Version 5 ignores a send after a close, so only a callback gets the error.
    if (this.#wasClosedByProgram && this.#socket.closed && outgoing.callbacks.length === 0)
      return true
    try {
      const ready = sendNow(this.#socket, outgoing.frames)
      if (ready === undefined) return false
      for (const callback of outgoing.callbacks)
        this.#callbacks.add(callback.bind(this.#emitter), ready)
      this.#onSent()
    } catch (error) {
      this.#fail(outgoing, error as Error)
    }
    return true
  }

  #fail({callbacks}: Outgoing, error: Error): void {
    const ready = pace(0) ?? DONE
    for (const callback of callbacks)
      this.#callbacks.add(callback.bind(this.#emitter, error), ready)
    if (callbacks.length === 0) this.#callbacks.add(() => this.#emitter.emit("error", error), ready)
  }
}
