import type {Counters} from "../../core/pipes/counters.js"
import {costOf} from "../../core/pipes/receive-quota.js"
import {pace} from "../../platform/pacer.js"
import {errnoError, type ErrnoError} from "../../util/errors.js"
import {Ring} from "../../util/ring.js"
import type {Lane} from "../call-connection.js"
import {type StreamFrame, type Window, windowMessage} from "../call-frame.js"

export type Step = IteratorResult<Buffer[], undefined>

interface Reader {
  resolve(step: Step): void
  reject(error: unknown): void
}

export const DONE: Step = Object.freeze({done: true, value: undefined})

/** The receiving end of a stream. It gives credit for what the program has read. */
export class Inflow {
  /** Is called when the program has to wait for a message. */
  onWait: (() => void) | undefined

  readonly #counters: Counters
  readonly #unread = new Ring<Buffer[]>()
  readonly #readers = new Ring<Reader>()
  /** What the sender may still send, as far as we know. */
  readonly #credit = {messages: 0, bytes: 0}
  /** What we have yet to give credit for. */
  #due = {messages: 0, bytes: 0}
  #unreadBytes = 0
  #count = 0
  #lane: Lane | undefined
  #outcome: "whole" | {readonly error: unknown} | undefined

  constructor(counters: Counters) {
    this.#counters = counters
  }

  /** A message has come, so the call cannot be made again. */
  get hasBegun(): boolean {
    return this.#count > 0
  }

  get isAwaited(): boolean {
    return this.#readers.length > 0
  }

  /** Its sender has the first window from the request, or else has it with the first `grant`. */
  open(lane: Lane, isGranted: boolean): void {
    const window = lane.connection.streamWindow
    const none: Window = {messages: 0, bytes: 0}
    this.#lane = lane
    Object.assign(this.#credit, isGranted ? window : none)
    this.#due = {...(isGranted ? none : window)}
  }

  /** What is unread stays readable, and is the program's own memory from now on. */
  close(): void {
    if (this.#lane === undefined) return
    const {connection} = this.#lane
    connection.unreadBytes -= this.#unreadBytes
    connection.awaitingRoom.delete(this.grant)
    this.#lane = undefined
  }

  /** Returns why the stream cannot go on, if it cannot. */
  receive(frame: StreamFrame & {kind: "item" | "end"}, message: Buffer[]): ErrnoError | undefined {
    const [credit, connection] = [this.#credit, this.#lane?.connection]
    if (connection === undefined || this.#outcome) return undefined
    if (frame.count !== this.#count >>> 0)
      return errnoError("EPROTO", "a message of the stream is missing")
    if (frame.kind === "end") {
      this.finish()
      return undefined
    }
    if (credit.messages <= 0 || credit.bytes <= 0 || message.length === 0)
      return errnoError("EPROTO", "the peer has sent a message without credit, or without frames")
    if (connection.holdsTooMuch && !this.isAwaited)
      return errnoError("ENOBUFS", "this peer's streams have too much unread: see maxPeerMemory")
    credit.messages--
    credit.bytes -= costOf(message)
    this.#counters.received++
    this.push(message)
    return undefined
  }

  push(message: Buffer[]): void {
    this.#count++
    this.#unread.push(message)
    this.#hold(costOf(message))
    this.#readers.shift()?.resolve(this.#take())
  }

  finish(): void {
    this.#outcome ??= "whole"
    while (this.isAwaited) this.#readers.shift()?.resolve(DONE)
  }

  /** The error comes after what is unread. */
  fail(error: unknown): void {
    this.#outcome ??= {error}
    while (this.isAwaited) this.#readers.shift()?.reject(error)
  }

  /** The error comes at once, unless the stream has been read to its end. */
  abort(error: unknown): void {
    this.discard()
    this.fail(error)
  }

  /** The program wants no more. */
  leave(): void {
    this.discard()
    this.#outcome = undefined
    this.finish()
  }

  /** What is left is no longer whole, so a failure has to follow. */
  discard(): void {
    this.close()
    if (this.#unread.length > 0) this.#outcome = undefined
    this.#unread.clear()
  }

  next(): Promise<Step> {
    const outcome = this.#outcome
    if (this.#unread.length > 0) {
      const step = this.#take()
      return pace(0)?.then(() => step) ?? Promise.resolve(step)
    }
    if (outcome === "whole") return Promise.resolve(DONE)
    if (outcome) return Promise.reject(outcome.error as Error)
    return new Promise((resolve, reject) => {
      this.#readers.push({resolve, reject})
      this.onWait?.()
    })
  }

  /** Gives the credit that is due. A peer that does not read cannot make it pile up in our queue. */
  readonly grant = (): void => {
    const due = this.#due
    if (this.#lane === undefined || due.messages === 0) return
    const {id, connection} = this.#lane
    if (!connection.hasRoom) {
      connection.awaitingRoom.add(this.grant)
      return
    }
    this.#due = {messages: 0, bytes: 0}
    this.#credit.messages += due.messages
    this.#credit.bytes += due.bytes
    connection.write(windowMessage("credit", id, due))
  }

  #take(): Step {
    const value = this.#unread.shift() as Buffer[]
    const [due, cost, window] = [this.#due, costOf(value), this.#lane?.connection.streamWindow]
    this.#hold(-cost)
    due.messages++
    due.bytes += cost
    if (window && (2 * due.messages >= window.messages || 2 * due.bytes >= window.bytes))
      this.grant()
    return {done: false, value}
  }

  #hold(bytes: number): void {
    this.#unreadBytes += bytes
    if (this.#lane) this.#lane.connection.unreadBytes += bytes
  }
}
