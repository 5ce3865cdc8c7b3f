import type {ServiceHost} from "../../core/host.js"
import {checkSize, checkSizeFor} from "../../core/pipes/frames.js"
import {costOf} from "../../core/pipes/receive-quota.js"
import {pace} from "../../platform/pacer.js"
import {toBody} from "../body.js"
import type {Lane} from "../call-connection.js"
import {streamMessage, type Window} from "../call-frame.js"
import type {Source} from "./source.js"

/** Is told when the sender waits for its peer, and not for its own source. */
export interface OutflowOwner {
  onBlocked(): void
  /** The sender goes on when the result has resolved. */
  onUnblocked(): Promise<void> | undefined
}

/** The sending end of a stream. It asks its source for a message only when it may send one. */
export class Outflow {
  /** How many items it has sent. */
  count = 0

  readonly #host: ServiceHost
  readonly #source: Source
  readonly #owner: OutflowOwner
  readonly #credit = {messages: 0, bytes: 0}
  #lane: Lane | undefined
  #isStopped = false
  #resolveSleep: (() => void) | undefined

  constructor(host: ServiceHost, source: Source, owner: OutflowOwner) {
    this.#host = host
    this.#source = source
    this.#owner = owner
  }

  /** It may change lanes for as long as its source has not been taken. */
  moveTo(lane: Lane | undefined): void {
    this.#lane?.connection.awaitingRoom.delete(this.#wake)
    this.#lane = lane
    this.#credit.messages = this.#credit.bytes = 0
  }

  grant({messages, bytes}: Window): void {
    this.#credit.messages += messages
    this.#credit.bytes += bytes
    this.#wake()
  }

  /** Resolves when it has sent its end, or has been stopped. */
  async run(): Promise<void> {
    for (;;) {
      while (!this.#isStopped && !this.#maySend) await this.#waitForPeer()
      if (this.#isStopped) return
      const step = await this.#source.next()
      const lane = this.#lane
      if (lane === undefined) return
      if (step.done) {
        lane.connection.write(streamMessage("end", lane.id, this.count))
        return
      }
      const pause = pace(this.#send(lane, step.value))
      if (pause) await pause
    }
  }

  stop(): void {
    this.#isStopped = true
    this.moveTo(undefined)
    this.#wake()
  }

  get #hasCredit(): boolean {
    return this.#credit.messages > 0 && this.#credit.bytes > 0
  }

  get #maySend(): boolean {
    return this.#hasCredit && this.#lane?.connection.hasRoom === true
  }

  /** Returns what it has cost. The frames are the program's again when this returns. */
  #send({id, connection}: Lane, value: unknown): number {
    const body = toBody(value)
    const [message, cost] = [streamMessage("item", id, this.count, body), costOf(body)]
    checkSize(message, this.#host.options)
    checkSizeFor(connection.sender, message)
    this.count++
    this.#credit.messages--
    this.#credit.bytes -= cost
    this.#host.counters.sent++
    connection.write(message)
    return cost
  }

  async #waitForPeer(): Promise<void> {
    this.#owner.onBlocked()
    while (!this.#isStopped && !this.#maySend) {
      if (this.#hasCredit) this.#lane?.connection.awaitingRoom.add(this.#wake)
      await new Promise<void>(resolve => (this.#resolveSleep = resolve))
    }
    if (!this.#isStopped) await this.#owner.onUnblocked()
  }

  readonly #wake = (): void => {
    this.#resolveSleep?.()
    this.#resolveSleep = undefined
  }
}
