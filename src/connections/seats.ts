import type {Options} from "../core/options/table.js"
import {because} from "../zmtp/errors.js"
import type {SocketTypeName} from "../zmtp/socket-types.js"
import {errnoError} from "../util/errors.js"

/** A pipe or, until its handshake is complete, a connection. */
type Occupant = object

/**
 * The places that only one peer can have: a Pair's partner, and each routing id of a Router. They are
 * known to the thread that has the connections, so that a second peer is refused in its handshake,
 * while its messages are still in its own queue.
 */
export class Seats {
  readonly #type: SocketTypeName
  readonly #options: Pick<Options, "handover">
  readonly #occupants = new Map<string, Occupant>()
  readonly #seats = new Map<Occupant, string>()

  constructor(type: SocketTypeName, options: Pick<Options, "handover">) {
    this.#type = type
    this.#options = options
  }

  /** Whether the next peer could be refused for the routing id that it is going to give. */
  get dependsOnRoutingId(): boolean {
    return this.#type === "ROUTER" && this.#occupants.size > 0 && !this.#options.handover
  }

  /** Throws if the seat is taken, by other than the newcomer's `own` pipe. */
  reserve(newcomer: Occupant, routingId: Buffer | undefined, own?: Occupant): void {
    const seat = this.#seatFor(routingId)
    const occupant = seat === undefined ? undefined : this.#occupants.get(seat)
    if (occupant !== undefined && occupant !== own && !this.#options.handover)
      throw seatTaken(this.#type)
    this.takeIfFree(newcomer, routingId)
  }

  takeIfFree(occupant: Occupant, routingId: Buffer | undefined): void {
    const seat = this.#seatFor(routingId)
    if (seat === undefined || this.#occupants.has(seat)) return
    this.#occupants.set(seat, occupant)
    this.#seats.set(occupant, seat)
  }

  vacate(occupant: Occupant): void {
    const seat = this.#seats.get(occupant)
    if (seat === undefined) return
    this.#seats.delete(occupant)
    this.#occupants.delete(seat)
  }

  #seatFor(routingId: Buffer | undefined): string | undefined {
    if (this.#type === "PAIR") return "partner"
    return this.#type === "ROUTER" ? routingId?.toString("hex") : undefined
  }
}

function seatTaken(type: SocketTypeName): Error {
  const problem =
    type === "PAIR"
      ? "this Pair already has a peer"
      : "another peer already has this peer's routing id"
  return because("taken", errnoError("ECONNREFUSED", problem))
}
