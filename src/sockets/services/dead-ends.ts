import type {Endpoints} from "../../connections/endpoint-set.js"
import type {Event} from "../../connections/events.js"
import type {Options} from "../../options/table.js"

interface Host {
  readonly options: Options
  readonly endpoints: Endpoints
}

/** Knows which connects have given up. It goes by their events, which come from either thread. */
export class DeadEnds {
  readonly #host: Host
  readonly #bound = new Set<string>()
  readonly #dead = new Set<string>()

  constructor(host: Host) {
    this.#host = host
  }

  /** Whether the socket has endpoints, and none but these. */
  get areAll(): boolean {
    if (this.#dead.size === 0) return false
    const {endpoints, options} = this.#host
    const {size, lastName} = endpoints
    // No event tells of a `disconnect`, or always of a new `connect`. These show that there was one.
    if (!this.#dead.has(lastName ?? "") || (options.immediate && !endpoints.obstacle)) return false
    return size > 0 && size <= this.#dead.size
  }

  note(event: Event): void {
    if (!("address" in event)) return
    const {type, address} = event
    if (type === "bind") this.#bound.add(address)
    if (this.#bound.has(address)) {
      if (type === "close") this.#bound.delete(address)
    } else if (type.startsWith("connect")) {
      this.#dead.delete(address)
    } else if (this.#isFinal(event)) {
      this.#dead.add(address)
      const [oldest] = this.#dead
      if (this.#dead.size > this.#host.endpoints.size) this.#dead.delete(oldest)
    }
  }

  #isFinal(event: Event): boolean {
    if (event.type === "handshake:error:auth") return event.error.status === 400
    const hasEnded = event.type === "disconnect" || event.type === "close"
    return hasEnded && this.#host.options.reconnectInterval <= 0
  }
}
