import type {Pipe} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import {isolatingRunner} from "../../runtime/async-context.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import {onAbort} from "../../util/abort.js"
import {type PeerWatcher, type ReceiveLoop, type ServiceHost} from "../host.js"
import {isThenable} from "../tracing.js"
import {WarningLimiter} from "./warning-limiter.js"
import type {HandlerSettings} from "./handler-options.js"

/** One message, from the call of its handler to the end of `onError`. */
export interface Job {
  readonly frames: unknown
  invoke(): unknown
  /**
   * Takes the result of the handler or of `onError`. If this throws, it is as if that had thrown.
   */
  onResult?(result: unknown): void
  /** Whether the handler threw this only because it was told to stop. */
  isCancellation?(error: unknown): boolean
  /** Passes the error on if it is meant for the caller, and returns whether it did. */
  passToCaller?(error: unknown): boolean
  /** The handler has thrown, and `onError` has not dealt with that. */
  onUnhandled?(): void
  end?(hasThrown: boolean): void
}

/** What `serve` and `consume` share: a bound on running handlers, their errors, and stopping. */
export abstract class HandlerLoop implements PeerWatcher {
  protected readonly host: ServiceHost
  protected readonly settings: HandlerSettings
  protected readonly loop: ReceiveLoop
  readonly #warnings = new WarningLimiter()
  readonly #runIsolated = isolatingRunner()
  #running = 0
  #wakePending = false
  #resolveSleep: (() => void) | undefined

  constructor(host: ServiceHost, settings: HandlerSettings) {
    this.host = host
    this.settings = settings
    this.loop = host.createLoop()
  }

  async run(): Promise<void> {
    const {host} = this
    const {signal} = this.settings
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
      this.loop.end()
      this.stopped?.()
    }
    if (host.failure) throw host.failure
  }

  closed(): void {
    this.wake()
  }

  workLeft(pipe?: Pipe): Work | undefined {
    return (pipe ? this.isHandling(pipe) : this.#running > 0) ? "running handlers" : undefined
  }

  /** Whether a handler is running for the pipe's present peer. */
  protected abstract isHandling(pipe: Pipe): boolean

  /** Starts what can be started, and resolves when it is worth looking again. */
  protected abstract step(): Promise<void>

  protected stopped?(): void

  protected get running(): number {
    return this.#running
  }

  /** How many more handlers may start now. */
  protected get freeSlots(): number {
    const {concurrency, signal} = this.settings
    return this.host.isClosed || signal?.aborted ? 0 : concurrency - this.#running
  }

  /** Safe in a PeerWatcher callback: the loop resumes only after the current code has returned. */
  protected wake(): void {
    const resolveSleep = this.#resolveSleep
    this.#resolveSleep = undefined
    if (resolveSleep === undefined) this.#wakePending = true
    else resolveSleep()
  }

  protected sleep(): Promise<void> {
    if (!this.#wakePending) return new Promise(resolve => (this.#resolveSleep = resolve))
    this.#wakePending = false
    return Promise.resolve()
  }

  protected start(job: Job): void {
    this.#running++
    this.#runIsolated(() => {
      this.#invoke(job)
    })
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
    this.wake()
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
      if (!job.isCancellation?.(unhandled)) this.#warnings.add(unhandled)
      job.onUnhandled?.()
    }
    this.#end(job, true)
    this.wake()
  }

  #end(job: Job, hasThrown: boolean): void {
    this.#running--
    job.end?.(hasThrown)
    this.host.onWorkDone()
  }
}
