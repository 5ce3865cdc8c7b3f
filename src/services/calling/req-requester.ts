import type {RequestPattern} from "../../patterns/request.js"
import {asFrames, retain} from "../../pipes/frames.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import {now} from "../../runtime/clock.js"
import {Waiters} from "../../runtime/waiters.js"
import {onAbort, rejectAborted} from "../../util/abort.js"
import {errnoError, type ErrnoError, isError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import type {PeerWatcher, ServiceHost} from "../host.js"
import {ServiceError} from "../service-error.js"
import type {TraceContext} from "../tracing.js"
import {AttemptMonitor, RETRACTED} from "./attempt-monitor.js"
import {closedError, emptyRequestError, noPeersError, timeoutError} from "./attempts.js"
import {Balancer} from "./balancer.js"
import type {RequestSettings} from "./request-options.js"
import {RetryState} from "./retry.js"

interface Call {
  readonly frames: Frames
  readonly settings: RequestSettings
  readonly trace: TraceContext | undefined
  readonly retries: RetryState | undefined
  /** When the attempt times out. Unset until that is known, where the socket's timeouts apply. */
  expiresAt: number | undefined
}

/** `Request#request`: a send and its reply as one step. Overlapping calls take turns. */
export class ReqRequester implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #pattern: RequestPattern
  readonly #balancer: Balancer
  readonly #monitor: AttemptMonitor
  readonly #queuedCalls = new Waiters()
  /** The call that waits before its next attempt, if one does. */
  readonly #delayed = new Waiters()
  #busy = false

  constructor(host: ServiceHost, pattern: RequestPattern) {
    this.#host = host
    this.#pattern = pattern
    this.#balancer = new Balancer(host, pattern.outgoing)
    this.#monitor = new AttemptMonitor(host, pattern, this.#balancer)
    host.registry.watch(this)
  }

  async request(
    original: Frames,
    settings: RequestSettings,
    trace?: TraceContext,
  ): Promise<Buffer[]> {
    const {signal} = settings
    if (signal?.aborted) return rejectAborted(signal)
    if (original.length === 0) throw emptyRequestError()
    const frames = retain(original)
    if (!this.#tryLock()) {
      const task = {attempt: () => this.#tryLock(), failure: () => errnoError("EAGAIN")}
      await this.#queuedCalls.add(task, -1, signal)
    }
    const stopListening = signal && this.#interruptOn(signal)
    const retries = settings.retries > 0 ? new RetryState() : undefined
    try {
      return await this.#requestWithRetries({
        frames,
        settings,
        trace,
        retries,
        expiresAt: undefined,
      })
    } finally {
      stopListening?.()
      this.#busy = false
      this.#queuedCalls.serveFirst()
      this.#host.onWorkDone()
    }
  }

  /** Any peer may be needed for the calls that wait their turn. */
  workLeft(_pipe?: Pipe): Work | undefined {
    return this.#busy ? "calls with no reply" : undefined
  }

  closed(): void {
    this.#delayed.close(closedError(this.#host))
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
  async #requestWithRetries(call: Call): Promise<Buffer[]> {
    const host = this.#host
    const {signal, timeout, retries} = call.settings
    call.expiresAt = deadlineOf(timeout)
    for (let failures = 0; ;) {
      if (signal?.aborted) throw signal.reason
      try {
        return await this.#attempt(call)
      } catch (error) {
        if (error === RETRACTED) continue
        if (host.isClosed || error === signal?.reason || !isEagain(error)) throw error
        if (failures++ >= retries || host.isOutOfPeers) throw error
        if (host.isDraining && !this.#balancer.hasCandidates) throw error
      }
      if (this.#monitor.failure) await this.#waitAfterFailure(call)
      call.expiresAt = deadlineOf(timeout)
    }
  }

  async #attempt(call: Call): Promise<Buffer[]> {
    const [host, pattern] = [this.#host, this.#pattern]
    const hasTimeout = call.settings.timeout !== undefined
    let isSent = false
    host.readReports()
    this.#failIfClosed()
    if (host.isDraining && !this.#balancer.hasCandidates) throw noPeersError(host)
    this.#balancer.choose(call.retries)
    const signal = this.#monitor.start()
    pattern.isCalling = true
    try {
      await host.send(call.frames, signal, hasTimeout ? timeLeft(call) : host.options.sendTimeout)
      isSent = true
      this.#failIfClosed()
      if (pattern.awaitedPipe) call.retries?.add(pattern.awaitedPipe)
      if (!hasTimeout) call.expiresAt = deadlineOf(host.options.receiveTimeout)
      const reply = await host.receive(asFrames, signal, timeLeft(call))
      this.#onAnswer(call, pattern.sender)
      return reply
    } catch (error) {
      this.#monitor.stop()
      if (host.isClosed) throw error
      const pipe = isSent ? pattern.awaitedPipe : undefined
      const isTimeout = !signal.aborted && isEagain(error)
      const reason = isTimeout ? timeoutError(host, pattern.awaitedPipe) : error
      if (isTimeout && pipe && host.registry.isConnected(pipe)) this.#balancer.onTimeout(pipe)
      if (call.trace && pipe) call.trace.peer = pipe.sender?.peer
      this.#onAnswer(call, this.#monitor.failure?.sender)
      if (isSent) pattern.abandon()
      throw reason
    } finally {
      pattern.isCalling = false
      this.#monitor.stop()
    }
  }

  #onAnswer({trace, retries}: Call, sender: Sender | undefined): void {
    if (sender === undefined) return
    this.#balancer.onAnswer(sender.pipe)
    retries?.add(sender.pipe)
    if (trace) trace.peer = sender.peer
  }

  async #waitAfterFailure({retries, settings, expiresAt = Infinity}: Call): Promise<void> {
    const delay = retries?.delayAfterFailure(this.#balancer.candidates(), expiresAt) ?? 0
    if (delay === 0) return
    // A waiter gets a last attempt when its time is up, and no other here.
    const task = {
      attempt: () => !this.#host.isClosed || undefined,
      failure: () => closedError(this.#host),
    }
    await this.#delayed.add(task, Math.ceil(delay), settings.signal)
  }

  #failIfClosed(): void {
    if (this.#host.isClosed) throw closedError(this.#host)
  }
}

function deadlineOf(timeout: number | undefined): number | undefined {
  if (timeout === undefined) return undefined
  return timeout < 0 ? Infinity : now() + timeout
}

function timeLeft({expiresAt = Infinity}: Call): number {
  return expiresAt === Infinity ? -1 : Math.max(0, Math.ceil(expiresAt - now()))
}

/** A ServiceError may have any code. */
function isEagain(error: unknown): boolean {
  return (
    isError(error) && !(error instanceof ServiceError) && (error as ErrnoError).code === "EAGAIN"
  )
}
