import type {Pipe} from "../../core/pipes/pipe.js"
import {isolatingRunner} from "../../platform/node/tracing.js"
import {holdProcess, releaseProcess} from "../../platform/node/keep-alive.js"
import {currentPause} from "../../platform/pacer.js"
import {onAbort} from "../../util/abort.js"
import type {PeerWatcher, ServiceHost} from "../../core/host.js"
import {isThenable} from "../tracing.js"
import type {HandlerSettings} from "./handler-options.js"
import {Slots} from "./slots.js"
import {WarningLimiter} from "./warning-limiter.js"

/** One message, from the call of its handler to the end of `onError`. */
export interface Job {
  readonly pipe: Pipe
  readonly frames: unknown
  invoke(): unknown
  /** Takes the result of the handler or of `onError`. If this throws, it is as if that had thrown. */
  onResult?(result: unknown): void
  /** Passes the error on if it is meant for the caller, and returns whether it did. */
  passToCaller?(error: unknown): boolean
  /** Whether the handler threw this only because it was told to stop. */
  isCancellation?(error: unknown): boolean
  end(hasThrown: boolean): void
}

/** The loop of `serve` and `consume`: it runs a bounded number of handlers, and deals with their errors. */
export abstract class Intake implements PeerWatcher {
  readonly host: ServiceHost
  protected readonly settings: HandlerSettings
  protected readonly slots: Slots
  readonly #warnings = new WarningLimiter()
  readonly #runIsolated = isolatingRunner()
  #running = 0
  /** Something has changed since we last began to look for a job. */
  #isAwake = false
  #resolveSleep: (() => void) | undefined

  constructor(host: ServiceHost, settings: HandlerSettings) {
    this.host = host
    this.settings = settings
    this.slots = new Slots(settings.concurrency)
  }

  async run(): Promise<void> {
    const {host} = this
    const {signal} = this.settings
    const stopListening = signal && onAbort(signal, this.wake)
    const stopWatching = host.registry.watch(this)
    host.io.releaseInHand()
    host.work.listeners.add(this.wake)
    holdProcess()
    try {
      // No handler runs before its caller has the promise.
      await Promise.resolve()
      for (;;) {
        const pause = this.#startJobs()
        if (this.isStopping && (host.isClosed || this.#running === 0)) break
        await (pause ?? this.#sleep())
      }
    } finally {
      releaseProcess()
      stopWatching()
      stopListening?.()
      host.work.listeners.delete(this.wake)
      this.stopped?.()
    }
    if (host.failure) throw host.failure
  }

  onBatchEnd(): void {
    this.wake()
  }

  closed(): void {
    this.wake()
  }

  /** The next job that may start. Anything that could change a result of undefined has to `wake`. */
  protected abstract next(): Job | undefined

  protected onSlotFreed?(pipe: Pipe): void

  protected stopped?(): void

  protected get isStopping(): boolean {
    return this.host.isClosed || Boolean(this.settings.signal?.aborted)
  }

  /** Safe in a PeerWatcher callback: the loop resumes only after the current code has returned. */
  protected readonly wake = (): void => {
    this.#isAwake = true
    this.#resolveSleep?.()
    this.#resolveSleep = undefined
  }

  #sleep(): Promise<void> | undefined {
    return this.#isAwake ? undefined : new Promise(resolve => (this.#resolveSleep = resolve))
  }

  /** Returns a promise if it has had to give way to the event loop. */
  #startJobs(): Promise<void> | undefined {
    while (currentPause() === undefined) {
      this.#isAwake = false
      const job = this.isStopping ? undefined : this.next()
      if (job === undefined) break
      this.#running++
      this.slots.take()
      this.host.work.begin("handlers", job.pipe)
      this.#runIsolated(this.#invoke.bind(this, job))
    }
    return currentPause()
  }

  /** Allocates no promise if the handler returns none. */
  #invoke(job: Job): void {
    try {
      const result = job.invoke()
      if (isThenable(result)) {
        void this.#awaitResult(job, result)
        return
      }
      job.onResult?.(result)
    } catch (error) {
      void this.#handleError(job, error)
      return
    }
    this.#end(job, false)
  }

  async #awaitResult(job: Job, promise: PromiseLike<unknown>): Promise<void> {
    try {
      const result = await promise
      job.onResult?.(result)
    } catch (error) {
      return this.#handleError(job, error)
    }
    this.#end(job, false)
  }

  async #handleError(job: Job, error: unknown): Promise<void> {
    const {onError} = this.settings
    try {
      if (!job.passToCaller?.(error)) {
        if (onError === undefined) throw error
        const result = onError(error, job.frames)
        const answer = isThenable(result) ? await result : result
        job.onResult?.(answer)
      }
    } catch (unhandled) {
      const isExpected = job.passToCaller?.(unhandled) === true || job.isCancellation?.(unhandled)
      if (!isExpected) this.#warnings.add(unhandled)
    }
    this.#end(job, true)
  }

  #end(job: Job, hasThrown: boolean): void {
    this.#running--
    this.slots.end(job)
    job.end(hasThrown)
    this.host.work.end("handlers", job.pipe)
    this.onSlotFreed?.(job.pipe)
  }
}
