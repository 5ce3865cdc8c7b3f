import type {Pipe} from "../../core/pipes/pipe.js"

interface Job {
  readonly pipe: Pipe
}

/**
 * The places of the handlers that may run at once. A job that waits for its peer can give its own up,
 * and then has the next one that is free.
 */
export class Slots {
  #free: number
  /** For each peer: its jobs that have no slot, and those of them that wait for one. */
  readonly #released = new Map<Pipe, Set<Job>>()
  readonly #regaining = new Map<Pipe, Map<Job, () => void>>()

  constructor(count: number) {
    this.#free = count
  }

  /** Below 0 while calls of `onError` run beside the handlers. */
  get free(): number {
    return this.#free
  }

  holdsNone(pipe: Pipe): boolean {
    return pipe.work.handlers === (this.#released.get(pipe)?.size ?? 0)
  }

  take(): void {
    this.#free--
  }

  /** The job has ended, with or without its slot. */
  end(job: Job): void {
    if (this.#released.size === 0 || !this.#unrelease(job)) this.#free++
  }

  release(job: Job): void {
    const jobs = this.#released.get(job.pipe) ?? new Set()
    if (!jobs.has(job)) this.#free++
    this.#released.set(job.pipe, jobs.add(job))
    this.#stopWaiting(job)
  }

  /** Resolves in a later `handOut`, or when the job ends or gives up again. */
  regain(job: Job): Promise<void> | undefined {
    if (!this.#released.get(job.pipe)?.has(job)) return undefined
    const waiting = this.#regaining.get(job.pipe) ?? new Map<Job, () => void>()
    this.#regaining.set(job.pipe, waiting)
    return new Promise(resolve => waiting.set(job, resolve))
  }

  /** Peers take turns. The last `reserved` slots are only for those that hold none. */
  handOut(reserved: number): void {
    for (const [pipe, waiting] of this.#regaining) {
      if (this.#free <= 0) return
      if (this.#free <= reserved && !this.holdsNone(pipe)) continue
      this.#free--
      this.#unrelease(waiting.keys().next().value as Job)
      if (this.#regaining.delete(pipe)) this.#regaining.set(pipe, waiting)
    }
  }

  /** Returns false if it has its slot. */
  #unrelease(job: Job): boolean {
    const jobs = this.#released.get(job.pipe)
    if (!jobs?.delete(job)) return false
    if (jobs.size === 0) this.#released.delete(job.pipe)
    this.#stopWaiting(job)
    return true
  }

  #stopWaiting(job: Job): void {
    const waiting = this.#regaining.get(job.pipe)
    waiting?.get(job)?.()
    waiting?.delete(job)
    if (waiting?.size === 0) this.#regaining.delete(job.pipe)
  }
}
