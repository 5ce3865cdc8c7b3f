import type {FairQueue} from "../../core/patterns/policies/fair-queue.js"
import type {Pipe} from "../../core/pipes/pipe.js"
import type {RunningCalls} from "./running-calls.js"
import type {Slots} from "./slots.js"

/** The largest fraction of `concurrency` that is reserved for idle clients. */
const RESERVED_FRACTION = 0.1

/** A client that has left counts too: its requests are handled, and their answers dropped. */
export function canTakeAnswer(pipe: Pipe): boolean {
  return !pipe.attached || pipe.hasRoom
}

/**
 * Decides whose request is handled next. Clients take turns, and two kinds are passed over: one that
 * has its share of the handler slots, and one that does not read its replies. Their requests stay
 * unread, so they get back-pressure and nothing has to be dropped.
 */
export class Turns {
  readonly #requests: FairQueue
  readonly #running: RunningCalls
  readonly #slots: Slots
  readonly #reserve: number
  /** The pipes that wait for an unreserved handler slot, longest first. */
  readonly #awaitingSlot = new Set<Pipe>()

  constructor(requests: FairQueue, running: RunningCalls, slots: Slots) {
    const concurrency = slots.free
    const reserve = Math.min(Math.ceil(RESERVED_FRACTION * concurrency), concurrency - 1)
    this.#requests = requests
    this.#running = running
    this.#slots = slots
    this.#reserve = reserve === Infinity ? 0 : reserve
  }

  /** One client's slow requests could fill every slot, so one is kept for each idle client, up to a limit. */
  get reservedSlots(): number {
    return Math.min(this.#reserve, this.#running.idleClients)
  }

  /** Brings a request that may start to the front of the fair queue, and returns whether there is one. */
  findNext(): boolean {
    const hasUnreserved = this.#slots.free > this.reservedSlots
    for (;;) {
      if (hasUnreserved && this.#awaitingSlot.size > 0) this.#resumeLongestWaiting()
      const pipe = this.#requests.nextSender?.pipe
      if (pipe === undefined) return false
      const hasSlot = hasUnreserved || (pipe.isConnected && this.#slots.holdsNone(pipe))
      if (canTakeAnswer(pipe) && hasSlot) return true
      if (canTakeAnswer(pipe)) this.#awaitingSlot.add(pipe)
      this.#requests.suspend()
    }
  }

  /** The client has become idle, or has come or gone. */
  resume(pipe: Pipe): void {
    this.#awaitingSlot.delete(pipe)
    this.#requests.resume(pipe.inbox)
  }

  onRoom(pipe: Pipe): void {
    if (!this.#awaitingSlot.has(pipe)) this.#requests.resume(pipe.inbox)
  }

  #resumeLongestWaiting(): void {
    for (const pipe of this.#awaitingSlot) {
      this.#awaitingSlot.delete(pipe)
      this.#requests.resumeAsNext(pipe.inbox)
      if (pipe.inbox.length > 0) return
    }
  }
}
