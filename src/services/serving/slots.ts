/**
 * The places of the handlers that may run at once. A job that waits for its peer can give its own up,
 * and then has the next one that is free.
 */
export class Slots<Job> {
  #free: number
  readonly #released = new Set<Job>()
  readonly #regaining = new Map<Job, () => void>()

  constructor(count: number) {
    this.#free = count
  }

  /** Below 0 while calls of `onError` run beside the handlers. */
  get free(): number {
    return this.#free
  }

  take(): void {
    this.#free--
  }

  /** The job has ended, with or without its slot. */
  end(job: Job): void {
    if (this.#released.size > 0 && this.#released.delete(job)) this.#stopWaiting(job)
    else this.#free++
  }

  release(job: Job): void {
    if (!this.#released.has(job)) this.#free++
    this.#released.add(job)
    this.#stopWaiting(job)
  }

  /** Returns a promise if it has to wait for `handOut`. */
  regain(job: Job, mayTakeNow: boolean): Promise<void> | undefined {
    if (!this.#released.has(job)) return undefined
    if (!mayTakeNow) return new Promise(resolve => this.#regaining.set(job, resolve))
    this.#released.delete(job)
    this.#free--
    return undefined
  }

  /** Serves those that wait, longest first, for as long as more than `reserved` are free. */
  handOut(reserved: number): void {
    for (const job of this.#regaining.keys()) {
      if (this.#free <= reserved) return
      void this.regain(job, true)
      this.#stopWaiting(job)
    }
  }

  #stopWaiting(job: Job): void {
    this.#regaining.get(job)?.()
    this.#regaining.delete(job)
  }
}
