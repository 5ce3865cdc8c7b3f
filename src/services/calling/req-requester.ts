import type {RequestPattern} from "../../patterns/request.js"
import {asFrames, retain} from "../../pipes/frames.js"
import {now} from "../../runtime/clock.js"
import {errnoError, type ErrnoError, isError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {onAbort, rejectAborted} from "../../util/abort.js"
import type {ServiceHost} from "../host.js"
import {Waiters} from "../../runtime/waiters.js"
import {closed, empty, timedOut, TriedPeers} from "./attempts.js"
import type {RequestSettings} from "./request-options.js"
import {AttemptMonitor, TAKEN_BACK} from "./attempt-monitor.js"

/** In choosing a peer, being away counts for more than having been tried. */
const AWAY = 2

/** `Request#request`: a send and its reply as one step. Overlapping calls take turns. */
export class ReqRequester {
  readonly #host: ServiceHost
  readonly #pattern: RequestPattern
  readonly #watch: AttemptMonitor
  readonly #turns = new Waiters()
  #busy = false

  constructor(host: ServiceHost, pattern: RequestPattern) {
    this.#host = host
    this.#pattern = pattern
    this.#watch = new AttemptMonitor(host, pattern)
  }

  async request(original: Frames, terms: RequestSettings): Promise<Buffer[]> {
    const {signal} = terms
    if (signal?.aborted) return rejectAborted(signal)
    if (original.length === 0) throw empty()
    const frames = retain(original)
    if (!this.#takeTurn()) {
      const task = {attempt: () => this.#takeTurn(), failure: () => errnoError("EAGAIN")}
      await this.#turns.add(task, -1, signal)
    }
    const stopListening = signal && this.#interruptOn(signal)
    try {
      return await this.#persist(frames, terms)
    } finally {
      stopListening?.()
      this.#busy = false
      this.#turns.serveFirst()
    }
  }

  #takeTurn(): true | undefined {
    return this.#busy ? undefined : (this.#busy = true)
  }

  #interruptOn(signal: AbortSignal): () => void {
    return onAbort(signal, () => {
      this.#watch.interrupt(signal.reason)
    })
  }

  /** Makes attempts until one succeeds, or the last has failed. */
  async #persist(frames: Frames, {signal, timeout, retries}: RequestSettings): Promise<Buffer[]> {
    const host = this.#host
    const tried = retries > 0 ? new TriedPeers() : undefined
    let end = endOf(timeout)
    for (let failures = 0; ;) {
      if (signal?.aborted) throw signal.reason
      try {
        return await this.#exchange(frames, end, tried)
      } catch (error) {
        if (error === TAKEN_BACK) continue
        if (host.isClosed || error === signal?.reason || !isAgain(error)) throw error
        if (failures++ >= retries || host.isOutOfPeers) throw error
        end = endOf(timeout)
      }
    }
  }

  /** Without an `end`, each half has the socket's own timeout. */
  async #exchange(
    frames: Frames,
    end: number | undefined,
    tried: TriedPeers | undefined,
  ): Promise<Buffer[]> {
    const host = this.#host
    let isSent = false
    host.readReports()
    this.#failIfClosed()
    if (tried) this.#chooseNext(tried)
    const signal = this.#watch.start(tried !== undefined)
    try {
      await host.send(frames, signal, timeLeft(end) ?? host.options.sendTimeout)
      isSent = true
      this.#failIfClosed()
      if (this.#pattern.asked) tried?.add(this.#pattern.asked)
      return await host.receive(asFrames, signal, timeLeft(end) ?? host.options.receiveTimeout)
    } catch (error) {
      this.#watch.stop()
      if (host.isClosed) throw error
      const isTimeout = !signal.aborted && isAgain(error)
      const failure = isTimeout ? timedOut(host, this.#pattern.asked) : error
      if (isSent) this.#pattern.abandon()
      throw failure
    } finally {
      this.#watch.stop()
    }
  }

  #chooseNext(tried: TriedPeers): void {
    const host = this.#host
    this.#pattern.outgoing.skipTo(
      pipe => tried.recency(pipe) + (host.registry.isConnected(pipe) ? 0 : AWAY),
    )
  }

  #failIfClosed(): void {
    if (this.#host.isClosed) throw closed(this.#host)
  }
}

function endOf(timeout: number | undefined): number | undefined {
  if (timeout === undefined) return undefined
  return timeout < 0 ? Infinity : now() + timeout
}

function timeLeft(end: number | undefined): number | undefined {
  if (end === undefined) return undefined
  return end === Infinity ? -1 : Math.max(0, Math.ceil(end - now()))
}

function isAgain(error: unknown): boolean {
  return isError(error) && (error as ErrnoError).code === "EAGAIN"
}
