import type {Endpoints} from "../connections/endpoint-set.js"
import type {Counters} from "../pipes/counters.js"
import {holdProcessFor, type UnsentMessages, watchForUnsent} from "../runtime/keep-alive.js"
import type {PeerWatcher} from "../services/host.js"

/** Gives a socket's unsent messages `linger` when the process runs out of work before it is closed. */
export class ExitLinger implements UnsentMessages, PeerWatcher {
  readonly #endpoints: Endpoints
  readonly #counters: Counters
  #stopWatching: (() => void) | undefined
  #isClosed = false
  /** How many messages had been sent when the process last waited for them. */
  #sentAtLastLinger = 0

  constructor(endpoints: Endpoints, counters: Counters) {
    this.#endpoints = endpoints
    this.#counters = counters
  }

  /** Registers only at the first pipe, so that an unused socket can be garbage-collected. */
  attached(): void {
    if (!this.#isClosed) this.#stopWatching ??= watchForUnsent(this)
  }

  closed(): void {
    this.#isClosed = true
  }

  /** Call when nothing lingers any more. */
  stop(): void {
    this.#stopWatching?.()
  }

  onBeforeExit(): void {
    if (this.#isClosed || this.#sentAtLastLinger === this.#counters.sent) return
    this.#sentAtLastLinger = this.#counters.sent
    void holdProcessFor(this.#endpoints.whenSent())
  }

  unsentAt(): string | undefined {
    return this.#endpoints.unsentAt()
  }
}
