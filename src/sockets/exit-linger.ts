import type {Endpoints} from "../connections/endpoint-set.js"
import type {Options} from "../options/table.js"
import type {Counters} from "../pipes/counters.js"
import {now} from "../runtime/clock.js"
import {holdProcessFor, type UnsentMessages, watchForUnsent} from "../runtime/keep-alive.js"
import type {PeerView, PeerWatcher} from "../services/host.js"

interface Host {
  readonly endpoints: Endpoints
  readonly counters: Counters
  readonly options: Options
  readonly registry: PeerView
}

/** Gives a socket's messages `linger` when the process runs out of work before it is closed. */
export class ExitLinger implements UnsentMessages, PeerWatcher {
  readonly #host: Host
  #stopWatching: (() => void) | undefined
  #isClosed = false
  /** How many messages had been sent when the process last waited for them, and how long that took. */
  #sentAtLastLinger = 0
  #waited = 0
  #hasHungUp = false

  constructor(host: Host) {
    this.#host = host
  }

  get isHoldingBack(): boolean {
    return !this.#hasHungUp && [...this.#host.registry.pipes].some(({quota}) => quota.full)
  }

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

  flush(): boolean {
    const {endpoints, counters} = this.#host
    if (this.#isClosed || this.#sentAtLastLinger === counters.sent) return false
    this.#sentAtLastLinger = counters.sent
    const start = now()
    void holdProcessFor(endpoints.whenSent()).then(() => (this.#waited = now() - start))
    return true
  }

  /** Only once, or a timer that sends, and does not keep the process alive, could do so through us. */
  hangUp(): void {
    if (this.#isClosed || this.#hasHungUp) return
    this.#hasHungUp = true
    const {linger} = this.#host.options
    const left = linger < 0 ? linger : Math.max(0, linger - this.#waited)
    void holdProcessFor(this.#host.endpoints.whenRead(left))
  }

  unsentAt(): string | undefined {
    return this.#host.endpoints.unsentAt()
  }
}
