import type {Options} from "./options/table.js"
import type {Pattern} from "./patterns/pattern.js"
import type {Counters} from "./pipes/counters.js"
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
}

/** Gives a socket's messages `linger` when the process runs out of work before it is closed. */
export class ExitLinger implements UnsentMessages, PeerWatcher {
  readonly #host: Host
  #stopWatching: (() => void) | undefined
  #isClosed = false
  /** The counts when the process last waited. A recall gives it more to wait for, but no more time. */
  #seen = {sent: 0, recalls: 0}
  #waited = 0
  #checkForPipe: (() => void) | undefined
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

  onBatchEnd(): void {
    this.#checkForPipe?.()
  }

  closed(): void {
    this.#isClosed = true
    this.#checkForPipe?.()
  }

  /** Call when nothing lingers any more. */
  stop(): void {
    this.#stopWatching?.()
  }

  flush(): boolean {
    const [{sent}, {recallCount: recalls}] = [this.#host.counters, this.#host.pattern]
    if (this.#isClosed || (sent === this.#seen.sent && recalls === this.#seen.recalls)) return false
    if (sent !== this.#seen.sent) this.#waited = 0
    this.#seen = {sent, recalls}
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
    return (pattern.awaitsPipe ? endpoints.lastName : undefined) ?? endpoints.unsentAt()
  }

  async #whenSent(): Promise<void> {
    const {endpoints, pattern} = this.#host
    const start = now() - this.#waited
    if (pattern.awaitsPipe) await this.#whenPipeComes(this.#lingerAfter(this.#waited))
    if (this.#isClosed) return
    pattern.assignAll?.()
    await endpoints.whenSent(this.#lingerAfter(now() - start))
    this.#waited = now() - start
  }

  #whenPipeComes(linger: number): Promise<void> {
    return new Promise(resolve => {
      const end = (): void => {
        this.#checkForPipe = undefined
        timer?.cancel()
        resolve()
      }
      const timer = linger < 0 ? undefined : after(linger, end)
      this.#checkForPipe = () => {
        if (this.#isClosed || !this.#host.pattern.awaitsPipe) end()
      }
    })
  }

  #lingerAfter(waited: number): number {
    const {linger} = this.#host.options
    return linger < 0 ? linger : Math.max(0, Math.round(linger - waited))
  }
}
