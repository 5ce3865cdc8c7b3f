import type {Options} from "./options/table.js"
import type {Pattern} from "./patterns/pattern.js"
import type {Counters} from "./pipes/counters.js"
import type {Work} from "./pipes/work.js"
import {after, now} from "../platform/node/clock.js"
import {holdProcessFor, type UnsentMessages, watchForUnsent} from "../platform/node/keep-alive.js"
import type {PeerView, PeerWatcher} from "./host.js"

interface Host {
  readonly endpoints: {
    readonly lastName: string | null
    unsentAt(): string | undefined
    whenSent(linger: number): Promise<void>
    whenRead(linger: number): Promise<void>
  }
  readonly counters: Counters
  readonly options: Options
  readonly pattern: Pattern
  readonly registry: PeerView
  readonly work: Work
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
    this.#host.work.onProgress()
  }

  /** Call when nothing lingers any more. */
  stop(): void {
    this.#stopWatching?.()
  }

  flush(): boolean {
    const {counters, options, pattern} = this.#host
    // A peer that drains may have handed messages back since the last time.
    const hasMore =
      this.#sentAtLastLinger !== counters.sent || (pattern.awaitsPeer && options.linger < 0)
    if (this.#isClosed || !hasMore) return false
    this.#sentAtLastLinger = counters.sent
    void holdProcessFor(this.#whenSent())
    return true
  }

  /** Only once, or a timer that sends, and does not keep the process alive, could do so through us. */
  hangUp(): void {
    if (this.#isClosed || this.#hasHungUp) return
    this.#hasHungUp = true
    void holdProcessFor(this.#host.endpoints.whenRead(this.#lingerAfter(this.#waited)))
  }

  unsentAt(): string | undefined {
    const {endpoints, pattern} = this.#host
    return (pattern.awaitsPeer ? endpoints.lastName : undefined) ?? endpoints.unsentAt()
  }

  async #whenSent(): Promise<void> {
    const {endpoints, pattern} = this.#host
    const start = now()
    if (pattern.awaitsPeer) await this.#whenPeerComes()
    if (this.#isClosed) return
    pattern.assignAll?.()
    await endpoints.whenSent(this.#lingerAfter(now() - start))
    this.#waited = now() - start
  }

  #whenPeerComes(): Promise<void> {
    const {options, pattern, work} = this.#host
    return new Promise(resolve => {
      const end = (): void => {
        work.listeners.delete(check)
        timer?.cancel()
        resolve()
      }
      const check = (): void => {
        if (this.#isClosed || !pattern.awaitsPeer) end()
      }
      const timer = options.linger < 0 ? undefined : after(options.linger, end)
      work.listeners.add(check)
    })
  }

  #lingerAfter(waited: number): number {
    const {linger} = this.#host.options
    return linger < 0 ? linger : Math.max(0, Math.round(linger - waited))
  }
}
