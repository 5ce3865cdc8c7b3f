import type {PeerConnection} from "../../core/pipes/pipe.js"
import {costOf, MAX_UNREAD_BYTES} from "../../core/pipes/receive-quota.js"
import {CallConnection} from "../call-connection.js"
import {errorMessage, signalMessage, type Window, windowMessage} from "../call-frame.js"
import type {ServiceHost} from "../../core/host.js"
import type {ServedCall} from "./served-call.js"

/** More would reach the limit on unread frames. */
const MAX_WINDOW_BYTES = MAX_UNREAD_BYTES / 4
/** A stream that waits for its peer holds no handler slot, so `concurrency` does not limit these. */
const MAX_STREAMS = 1000

/**
 * A connection whose peer makes calls itself, with the table of those calls. Its requests may fill only
 * half of its queue. So it is always read, and a cancellation or a close never waits behind them.
 */
export class GreetedClient {
  /** It has requests to hand back, once its connection has room. */
  isOverdrawn = false
  readonly connection: CallConnection
  /** Its running calls that have streams. */
  readonly streaming = new Set<ServedCall>()

  /** Unread or running, by id. */
  readonly #calls = new Map<number, ServedCall>()
  readonly #window: Window
  /** What has left the queue since the last hello. */
  #taken = {messages: 0, bytes: 0}
  #lastTaken = 0
  #isHelloDue = true
  #hasSaidHello = false
  /** The first request that had no room. Those behind it that knew no better have none either. */
  #firstRefused = Infinity

  constructor({options}: ServiceHost, connection: PeerConnection) {
    const {maxBytes} = connection.pipe.quota
    this.connection = new CallConnection(connection)
    connection.askToStop = () => {
      this.#sayHello()
      this.connection.write(signalMessage("drain", 0))
    }
    this.#window = {
      messages: Math.max(1, Math.floor((options.receiveHighWaterMark || 2 ** 32) / 2)),
      bytes: Math.min(Math.ceil(maxBytes / 2), MAX_WINDOW_BYTES),
    }
  }

  get hasRoomForStream(): boolean {
    return this.streaming.size < MAX_STREAMS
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

  find(id: number): ServedCall | undefined {
    return this.#calls.get(id)
  }

  remove(call: ServedCall): void {
    if (call.streams) this.streaming.delete(call)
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
    const {sender, isOpen} = this.connection
    const {pipe} = sender
    if (!isOpen) return
    this.#sayHello()
    const window = this.#window
    let [messages, bytes] = [0, 0]
    pipe.inbox.remove((message, connection) => {
      const call = callOf(message)
      const id = connection === sender ? call?.directId : undefined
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
      this.connection.write(errorMessage(id, {reason: "no room", mayHaveRun: false}))
      return true
    })
    this.isOverdrawn = !pipe.hasRoomOnConnection
  }

  /** Whatever reads its messages next knows of no window. */
  withdrawHello(): void {
    const {connection} = this
    connection.sender.askToStop = undefined
    connection.write(windowMessage("hello", this.#lastTaken, {messages: 0, bytes: 0}))
  }

  /** Only the first has to go at once. One that waits for room stands for those that follow it. */
  readonly #sayHello = (): void => {
    const {connection} = this
    if (!this.#isHelloDue) return
    if (this.#hasSaidHello && !connection.hasRoom) {
      connection.awaitingRoom.add(this.#sayHello)
      return
    }
    this.#isHelloDue = false
    this.#hasSaidHello = true
    this.#taken = {messages: 0, bytes: 0}
    connection.write(windowMessage("hello", this.#lastTaken, this.#window))
  }
}
