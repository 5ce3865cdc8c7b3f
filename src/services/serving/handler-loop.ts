import {isolatingRunner} from "../../runtime/async-context.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import {onAbort} from "../../util/abort.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {WarningLimiter} from "./warning-limiter.js"
import type {HandlerSettings} from "./handler-options.js"

/** One message, from the call of its handler to the end of `onError`. */
export interface Job {
  readonly frames: unknown
  invoke(): unknown
  /** Takes the result of the handler, or of `onError`. A throw counts as theirs. */
  accept?(result: unknown): void
  /** Whether the handler threw this only because it was told to stop. */
  excuses?(error: unknown): boolean
  end?(hasThrown: boolean): void
}

/** What `serve` and `consume` share: a bound on running handlers, their errors, and stopping. */
export abstract class HandlerLoop implements PeerWatcher {
  protected readonly host: ServiceHost
  protected readonly terms: HandlerSettings
  readonly #warnings = new WarningLimiter()
  readonly #runIsolated = isolatingRunner()
  #running = 0
  #hasNews = false
  #rouse: (() => void) | undefined

  constructor(host: ServiceHost, terms: HandlerSettings) {
    this.host = host
    this.terms = terms
  }

  async run(): Promise<void> {
    const {host} = this
    const {signal} = this.terms
    const stopListening = signal && onAbort(signal, this.wake.bind(this))
    const stopWatching = host.registry.watch(this)
    holdProcess()
    try {
      // No handler runs before its caller has the promise.
      await Promise.resolve()
      while (!host.isClosed && (this.#running > 0 || !signal?.aborted)) await this.step()
    } finally {
      releaseProcess()
      stopWatching()
      stopListening?.()
      this.stopped?.()
    }
    if (host.failure) throw host.failure
  }

  closed(): void {
    this.wake()
  }

  /** Starts what can be started, and resolves when it is worth looking again. */
  protected abstract step(): Promise<void>

  protected stopped?(): void

  /** How many more handlers may start now. */
  protected get vacancies(): number {
    const {concurrency, signal} = this.terms
    return this.host.isClosed || signal?.aborted ? 0 : concurrency - this.#running
  }

  /** Safe in a hook: the loop goes on only when the code that is running has returned. */
  protected wake(): void {
    const rouse = this.#rouse
    this.#rouse = undefined
    if (rouse === undefined) this.#hasNews = true
    else rouse()
  }

  protected sleep(): Promise<void> {
    if (!this.#hasNews) return new Promise(resolve => (this.#rouse = resolve))
    this.#hasNews = false
    return Promise.resolve()
  }

  protected start(job: Job): void {
    this.#running++
    this.#runIsolated(() => {
      this.#invoke(job)
    })
  }

  /** A handler that returns no promise costs none. */
  #invoke(job: Job): void {
    try {
      const result = job.invoke()
      if (isThenable(result)) {
        void this.#follow(job, result)
        return
      }
      job.accept?.(result)
    } catch (error) {
      void this.#recover(job, error)
      return
    }
    this.#end(job, false)
  }

  async #follow(job: Job, promise: PromiseLike<unknown>): Promise<void> {
    try {
      const result = await promise
      job.accept?.(result)
    } catch (error) {
      return this.#recover(job, error)
    }
    this.#end(job, false)
    this.wake()
  }

  async #recover(job: Job, error: unknown): Promise<void> {
    const {onError} = this.terms
    try {
      if (onError === undefined) throw error
      const result = await onError(error, job.frames)
      job.accept?.(result)
    } catch (unhandled) {
      if (!job.excuses?.(unhandled)) this.#warnings.add(unhandled)
    }
    this.#end(job, true)
    this.wake()
  }

  #end(job: Job, hasThrown: boolean): void {
    this.#running--
    job.end?.(hasThrown)
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function"
}
