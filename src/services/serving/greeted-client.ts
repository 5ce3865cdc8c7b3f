import type {PeerConnection} from "../../core/pipes/pipe.js"
import {costOf, MAX_UNREAD_BYTES} from "../../core/pipes/receive-quota.js"
import {errorMessage, helloMessage, type Window} from "../call-frame.js"
import type {ServiceHost} from "../../core/host.js"
import type {ServedCall} from "./served-call.js"

/** More would reach the limit on unread frames. */
const MAX_WINDOW_BYTES = MAX_UNREAD_BYTES / 4

/**
 * A connection whose peer makes calls itself, with the table of those calls. Its requests may fill only
 * half of its queue. So it is always read, and a cancellation or a close never waits behind them.
 */
export class GreetedClient {
  /** It has requests to hand back, once its connection has room. */
  isOverdrawn = false

  /** Unread or running, by id. */
  readonly #calls = new Map<number, ServedCall>()
  readonly #connection: PeerConnection
  readonly #window: Window
  /** What has left the queue since the last hello. */
  #taken = {messages: 0, bytes: 0}
  #lastTaken = 0
  #isHelloDue = true
  /** The first request that had no room. Those behind it that knew no better have none either. */
  #firstRefused = Infinity

  constructor({options}: ServiceHost, connection: PeerConnection) {
    const {maxBytes} = connection.pipe.quota
    this.#connection = connection
    this.#window = {
      messages: Math.max(1, Math.floor((options.receiveHighWaterMark || 2 ** 32) / 2)),
      bytes: Math.min(Math.ceil(maxBytes / 2), MAX_WINDOW_BYTES),
    }
  }

  /** Call before the request is queued. Returns whether `tend` may have anything to do. */
  add(call: ServedCall): boolean {
    const {inbox, quota, work} = call.pipe
    // A `receive` beside `serve` takes requests without our knowing.
    if (this.#calls.size > inbox.length + work.handlers)
      for (const [oldId, old] of this.#calls) {
        if (old.startedAt === undefined) this.#calls.delete(oldId)
        if (this.#calls.size <= inbox.length + work.handlers) break
      }
    this.#calls.set(call.directId as number, call)
    const isOver = inbox.length >= this.#window.messages || quota.bytes >= this.#window.bytes
    return isOver || call.request?.asksGreeting === true
  }

  cancel(id: number): void {
    this.#calls.get(id)?.cancel("the caller has given the call up")
  }

  remove(call: ServedCall): void {
    const id = call.directId
    if (id !== undefined && this.#calls.get(id) === call) this.#calls.delete(id)
  }

  /** A request has left the queue. The caller hears of that in steps of half its window. */
  onTaken({directId: id}: ServedCall, cost: number): void {
    if (id === undefined) return
    const [taken, window] = [this.#taken, this.#window]
    this.#lastTaken = id
    this.#isHelloDue ||= 2 * ++taken.messages >= window.messages
    this.#isHelloDue ||= 2 * (taken.bytes += cost) >= window.bytes
    this.#sayHello()
  }

  /** Greets it, and hands back what it sent before it knew of its window. */
  tend(callOf: (message: Buffer[]) => ServedCall | undefined): void {
    const {pipe} = this.#connection
    if (!this.#isConnected) return
    this.#sayHello()
    const window = this.#window
    let [messages, bytes] = [0, 0]
    pipe.inbox.remove((message, connection) => {
      const call = callOf(message)
      const id = connection === this.#connection ? call?.directId : undefined
      if (call === undefined || id === undefined || call.cancellation) return false
      const fits = messages < window.messages && bytes < window.bytes
      const wouldOvertake = call.request?.asksGreeting && id > this.#firstRefused
      if ((fits && !wouldOvertake) || !pipe.hasRoomOnConnection) {
        messages++
        bytes += costOf(message)
        return false
      }
      this.#firstRefused = Math.min(this.#firstRefused, id)
      this.remove(call)
      pipe.writeToConnection(errorMessage(id, {reason: "no room"}))
      return true
    })
    this.isOverdrawn = !pipe.hasRoomOnConnection
  }

  /** Whatever reads its messages next knows of no window. */
  withdrawHello(): void {
    const closed = helloMessage(this.#lastTaken, {messages: 0, bytes: 0})
    if (this.#isConnected) this.#connection.pipe.writeToConnection(closed)
  }

  get #isConnected(): boolean {
    const {pipe} = this.#connection
    return pipe.isConnected && pipe.connection === this.#connection
  }

  #sayHello(): void {
    if (!this.#isHelloDue || !this.#isConnected) return
    this.#isHelloDue = false
    this.#taken = {messages: 0, bytes: 0}
    this.#connection.pipe.writeToConnection(helloMessage(this.#lastTaken, this.#window))
  }
}
