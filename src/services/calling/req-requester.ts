import type {RequestPattern} from "../../patterns/request.js"
import {asFrames, retain} from "../../pipes/frames.js"
import {now} from "../../runtime/clock.js"
import {errnoError, type ErrnoError, isError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {onAbort, rejectAborted} from "../../util/abort.js"
import type {ServiceHost} from "../host.js"
import {Waiters} from "../../runtime/waiters.js"
import {closedError, emptyRequestError, timeoutError, TriedPeers} from "./attempts.js"
import type {RequestSettings} from "./request-options.js"
import {AttemptMonitor, RETRACTED} from "./attempt-monitor.js"

/** In choosing a peer, being disconnected weighs more than having been tried. */
const DISCONNECTED_COST = 2

/** `Request#request`: a send and its reply as one step. Overlapping calls take turns. */
export class ReqRequester {
  readonly #host: ServiceHost
  readonly #pattern: RequestPattern
  readonly #monitor: AttemptMonitor
  readonly #queuedCalls = new Waiters()
  #busy = false

  constructor(host: ServiceHost, pattern: RequestPattern) {
    this.#host = host
    this.#pattern = pattern
    this.#monitor = new AttemptMonitor(host, pattern)
  }

  async request(original: Frames, settings: RequestSettings): Promise<Buffer[]> {
    const {signal} = settings
    if (signal?.aborted) return rejectAborted(signal)
    if (original.length === 0) throw emptyRequestError()
    const frames = retain(original)
    if (!this.#tryLock()) {
      const task = {attempt: () => this.#tryLock(), failure: () => errnoError("EAGAIN")}
      await this.#queuedCalls.add(task, -1, signal)
    }
    const stopListening = signal && this.#interruptOn(signal)
    try {
      return await this.#requestWithRetries(frames, settings)
    } finally {
      stopListening?.()
      this.#busy = false
      this.#queuedCalls.serveFirst()
    }
  }

  #tryLock(): true | undefined {
    return this.#busy ? undefined : (this.#busy = true)
  }

  #interruptOn(signal: AbortSignal): () => void {
    return onAbort(signal, () => {
      this.#monitor.interrupt(signal.reason)
    })
  }

  /** Makes attempts until one succeeds, or the last has failed. */
  async #requestWithRetries(
    frames: Frames,
    {signal, timeout, retries}: RequestSettings,
  ): Promise<Buffer[]> {
    const host = this.#host
    const tried = retries > 0 ? new TriedPeers() : undefined
    let deadline = deadlineOf(timeout)
    for (let failures = 0; ;) {
      if (signal?.aborted) throw signal.reason
      try {
        return await this.#attempt(frames, deadline, tried)
      } catch (error) {
        if (error === RETRACTED) continue
        if (host.isClosed || error === signal?.reason || !isEagain(error)) throw error
        if (failures++ >= retries || host.isOutOfPeers) throw error
        deadline = deadlineOf(timeout)
      }
    }
  }

  /** Without a `deadline`, the socket's `sendTimeout` and `receiveTimeout` apply. */
  async #attempt(
    frames: Frames,
    deadline: number | undefined,
    tried: TriedPeers | undefined,
  ): Promise<Buffer[]> {
    const host = this.#host
    let isSent = false
    host.readReports()
    this.#failIfClosed()
    if (tried) this.#chooseNext(tried)
    const signal = this.#monitor.start(tried !== undefined)
    try {
      await host.send(frames, signal, timeLeft(deadline) ?? host.options.sendTimeout)
      isSent = true
      this.#failIfClosed()
      if (this.#pattern.awaitedPipe) tried?.add(this.#pattern.awaitedPipe)
      return await host.receive(asFrames, signal, timeLeft(deadline) ?? host.options.receiveTimeout)
    } catch (error) {
      this.#monitor.stop()
      if (host.isClosed) throw error
      const isTimeout = !signal.aborted && isEagain(error)
      const failure = isTimeout ? timeoutError(host, this.#pattern.awaitedPipe) : error
      if (isSent) this.#pattern.abandon()
      throw failure
    } finally {
      this.#monitor.stop()
    }
  }

  #chooseNext(tried: TriedPeers): void {
    const host = this.#host
    this.#pattern.outgoing.skipTo(
      pipe => tried.recency(pipe) + (host.registry.isConnected(pipe) ? 0 : DISCONNECTED_COST),
    )
  }

  #failIfClosed(): void {
    if (this.#host.isClosed) throw closedError(this.#host)
  }
}

function deadlineOf(timeout: number | undefined): number | undefined {
  if (timeout === undefined) return undefined
  return timeout < 0 ? Infinity : now() + timeout
}

function timeLeft(deadline: number | undefined): number | undefined {
  if (deadline === undefined) return undefined
  return deadline === Infinity ? -1 : Math.max(0, Math.ceil(deadline - now()))
}

function isEagain(error: unknown): boolean {
  return isError(error) && (error as ErrnoError).code === "EAGAIN"
}
