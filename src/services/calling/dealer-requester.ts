import type {CallInterceptor, DealerPattern} from "../../patterns/dealer.js"
import {checkSize, needsSizeCheck, retain} from "../../pipes/frames.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import {after, inMicrotask, now, type Timer} from "../../runtime/clock.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import {pace} from "../../runtime/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import {isTooLargeFor, type ServiceCommand, tooLargeForPeer} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {onAbort} from "../../util/abort.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {MAX_WAITERS, tooManyWaiters} from "../../runtime/waiters.js"
import {
  closedError,
  emptyRequestError,
  connectionLostError,
  noPeersError,
  timeoutError,
} from "./attempts.js"
import {Balancer} from "./balancer.js"
import {isFinal, RetryState} from "./retry.js"
import {errorFor} from "../service-error.js"
import type {TraceContext} from "../tracing.js"
import {RequestTracker, type TrackerHandler, type OutstandingRequest} from "./request-tracker.js"
import {hasRequestId} from "./request-ids.js"
import type {RequestSettings} from "./request-options.js"
import {countDropped} from "../../pipes/counters.js"

/** As large as a real one, for checking a request's size. */
const ENVELOPE = [new Uint8Array(8), EMPTY]

class PendingCall {
  /** Set while its request is with a peer. */
  request: OutstandingRequest | undefined
  /** Which limit is running: the call's own `timeout`, or one of the socket's. */
  timeoutKind: "timeout" | "sendTimeout" | "receiveTimeout" = "timeout"
  timer: Timer | undefined
  /** When the running limit ends, if a retry may need to know. */
  expiresAt = Infinity
  retries: RetryState | undefined
  failures = 0
  /**
   * An attempt is resent for free only once, since the message may be what makes peers disconnect.
   */
  wasResent = false
  /** Its request has been counted as sent, and is only moving to another peer. */
  isCounted = false
  stopListening: (() => void) | undefined

  constructor(
    readonly body: Frames,
    readonly settings: RequestSettings,
    readonly trace: TraceContext | undefined,
    readonly resolve: (reply: Buffer[]) => void,
    readonly reject: (reason: unknown) => void,
  ) {}
}

/**
 * `Dealer#request`: the life of each call. An attempt waits for a peer, and then for its reply. It
 * fails when its time is up, its request is lost or its peer says so, and the next begins if there
 * are retries left.
 */
export class DealerRequester implements CallInterceptor, PeerWatcher, TrackerHandler<PendingCall> {
  readonly #host: ServiceHost
  readonly #tracker: RequestTracker<PendingCall>
  readonly #balancer: Balancer
  /** The calls that wait before their next attempt. */
  readonly #delayed = new Set<PendingCall>()
  /** The calls that wait for a peer, in order. */
  readonly #waiting = new Set<PendingCall>()
  #callCount = 0
  #isScheduled = false
  #isPaused = false

  constructor(host: ServiceHost, pattern: DealerPattern) {
    this.#host = host
    this.#tracker = new RequestTracker(host, this)
    this.#balancer = new Balancer(host, this.#tracker.rotation, this.#tracker)
    pattern.interceptor = this
    host.registry.watch(this)
  }

  request(frames: Frames, settings: RequestSettings, trace?: TraceContext): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const {signal} = settings
      if (signal?.aborted) throw signal.reason
      this.#host.readReports()
      this.#check(frames)
      const call = new PendingCall(retain(frames), settings, trace, resolve, reject)
      if (this.#callCount++ === 0) holdProcess()
      if (signal !== undefined) this.#failOnAbort(call, signal)
      this.#beginAttempt(call)
    })
  }

  onChange(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    inMicrotask(() => {
      this.#isScheduled = false
      if (this.#host.isClosed) return
      this.#tracker.checkChangedPipes()
      this.#sendWaiting()
    })
  }

  onLost(call: PendingCall, wasUnsent: boolean): void {
    if (wasUnsent && !call.wasResent) {
      call.wasResent = true
      call.request = undefined
      this.#waiting.add(call)
    } else {
      this.#retry(call, connectionLostError)
    }
  }

  takeReply(frames: Buffer[], sender: Sender): boolean {
    if (!hasRequestId(frames)) return false
    const {counters} = this.#host
    const call = this.#takeAnswered(this.#tracker.ids.serialOf(frames[0]), sender)
    if (call === undefined) {
      countDropped(counters, "no call is waiting for this reply")
    } else {
      counters.received++
      this.#end(call)
      call.resolve(frames.slice(2))
    }
    return true
  }

  takeUnsent(frames: Frames, pipe: Pipe): boolean {
    const serial = hasRequestId(frames) ? this.#tracker.ids.serialOf(frames[0]) : undefined
    if (serial === undefined) return false
    const call = this.#tracker.callOf({pipe, serial})
    if (call === undefined) return true
    this.#tracker.forget({pipe, serial})
    call.request = undefined
    call.isCounted = true
    this.#waiting.add(call)
    this.onChange()
    return true
  }

  onCommand(sender: Sender, command: ServiceCommand): void {
    if (command.name !== "FAIL") return
    const call = this.#takeAnswered(command.call, sender)
    if (call === undefined) return
    if (isFinal(command) || call.failures++ >= call.settings.retries) {
      this.#fail(call, errorFor(command))
      return
    }
    const retries = (call.retries ??= new RetryState())
    retries.add(sender.pipe)
    const delay = retries.delayAfterFailure(this.#balancer.candidates(), call.expiresAt)
    this.#endAttempt(call)
    if (delay === 0) {
      this.#beginAttempt(call)
      return
    }
    this.#delayed.add(call)
    call.timer = after(delay, () => {
      this.#delayed.delete(call)
      this.#beginAttempt(call)
    })
  }

  workLeft(pipe?: Pipe): Work | undefined {
    const count = pipe ? this.#tracker.on(pipe) : this.#callCount
    return count > 0 ? "calls with no reply" : undefined
  }

  /** `send` would have finished now, even if the peer has yet to connect. */
  attached(): void {
    for (const call of this.#waiting) this.#awaitReply(call)
  }

  onBatchEnd(): void {
    if (this.#waiting.size > 0) this.onChange()
  }

  closed(): void {
    for (const call of [...this.#tracker.calls(), ...this.#waiting, ...this.#delayed])
      this.#fail(call, closedError(this.#host))
  }

  #check(frames: Frames): void {
    const host = this.#host
    if (host.isClosed) throw closedError(host)
    if (frames.length === 0) throw emptyRequestError()
    if (host.options.conflate) throw errnoError("ENOTSUP", "conflate would discard requests")
    if (this.#callCount >= MAX_WAITERS) throw tooManyWaiters()
    if (needsSizeCheck(frames, sizeOf(frames))) checkSize([...ENVELOPE, ...frames], host.options)
  }

  #failOnAbort(call: PendingCall, signal: AbortSignal): void {
    call.stopListening = onAbort(signal, () => {
      this.#fail(call, signal.reason)
    })
  }

  #beginAttempt(call: PendingCall): void {
    const outcome = this.#waiting.size === 0 ? this.#send(call) : "no peer"
    if (outcome === "failed") return
    if (call.settings.timeout !== undefined) this.#setTimeout(call, "timeout")
    else if (outcome === "sent" || this.#host.pattern.writable)
      this.#setTimeout(call, "receiveTimeout")
    else this.#setTimeout(call, "sendTimeout")
    if (outcome === "sent") return
    this.#waiting.add(call)
    this.onChange()
  }

  #send(call: PendingCall): "sent" | "no peer" | "failed" {
    const sender = this.#balancer.choose(call.retries)?.sender
    if (sender === undefined) return "no peer"
    const limits = sender.extension?.limits
    if (limits && limits.frame < Infinity && isTooLargeFor(limits, [...ENVELOPE, ...call.body])) {
      this.#fail(call, tooLargeForPeer())
      return "failed"
    }
    if (!call.isCounted) this.#host.counters.sent++
    if (call.trace) call.trace.peer = sender.peer
    call.isCounted = false
    call.request = this.#tracker.send(call, call.body)
    return "sent"
  }

  #sendWaiting(): void {
    if (this.#isPaused) return
    for (const call of this.#waiting) {
      const outcome = this.#send(call)
      if (outcome === "no peer") break
      if (outcome === "failed") continue
      this.#waiting.delete(call)
      this.#awaitReply(call)
      const pause = pace(sizeOf(call.body))
      if (pause === undefined) continue
      this.#isPaused = true
      void pause.then(() => {
        this.#isPaused = false
        this.onChange()
      })
      return
    }
    // Not in this turn, or a program that asks again at once would starve the event loop.
    if (this.#waiting.size > 0 && this.#isOutOfPeers)
      this.#host.catchUp.runAfterReading(this.#failIfOutOfPeers.bind(this))
  }

  get #isOutOfPeers(): boolean {
    return this.#host.isOutOfPeers || (this.#host.isDraining && !this.#balancer.hasCandidates)
  }

  #failIfOutOfPeers(): void {
    if (!this.#isOutOfPeers) return
    for (const call of this.#waiting) this.#fail(call, noPeersError(this.#host))
  }

  /** The call that a reply or a failure is for. Its request is no longer outstanding. */
  #takeAnswered(serial: number | undefined, sender: Sender): PendingCall | undefined {
    const call = this.#tracker.find(serial, sender)
    if (call?.request === undefined) return undefined
    this.#tracker.forget(call.request)
    this.#balancer.onAnswer(sender.pipe)
    call.request = undefined
    return call
  }

  #awaitReply(call: PendingCall): void {
    if (call.timeoutKind === "sendTimeout") this.#setTimeout(call, "receiveTimeout")
  }

  #setTimeout(call: PendingCall, timeoutKind: PendingCall["timeoutKind"]): void {
    const limit =
      timeoutKind === "timeout"
        ? (call.settings.timeout as number)
        : this.#host.options[timeoutKind]
    call.timer?.cancel()
    call.timeoutKind = timeoutKind
    call.expiresAt = limit < 0 || call.settings.retries === 0 ? Infinity : now() + limit
    call.timer = limit < 0 ? undefined : this.#startTimer(call, limit)
  }

  #startTimer(call: PendingCall, limit: number): Timer {
    const timer = after(limit, () => {
      this.#host.catchUp.runAfterReading(() => {
        // Catching up may have made room to send, which ends the `sendTimeout`.
        if (call.timer === timer && call.timeoutKind === "sendTimeout") this.#sendWaiting()
        if (call.timer !== timer) return
        const pipe = call.request?.pipe
        if (pipe) this.#balancer.onTimeout(pipe)
        this.#retry(call, host => timeoutError(host, pipe))
      })
    })
    return timer
  }

  #retry(call: PendingCall, createError: (host: ServiceHost) => Error): void {
    if (call.failures++ >= call.settings.retries) {
      this.#fail(call, createError(this.#host))
      return
    }
    if (call.request !== undefined) (call.retries ??= new RetryState()).add(call.request.pipe)
    this.#endAttempt(call)
    this.#beginAttempt(call)
  }

  #fail(call: PendingCall, reason: unknown): void {
    this.#end(call)
    call.reject(reason)
  }

  #end(call: PendingCall): void {
    this.#endAttempt(call)
    if (this.#delayed.size > 0) this.#delayed.delete(call)
    call.stopListening?.()
    if (--this.#callCount === 0) releaseProcess()
  }

  /** A request that is still outstanding is cancelled. */
  #endAttempt(call: PendingCall): void {
    const {request} = call
    if (request === undefined) this.#waiting.delete(call)
    // At a close, what is queued lingers like any other message.
    else if (this.#tracker.forget(request) && !this.#host.isClosed)
      request.pipe.cancelCall(request.serial)
    this.#host.onWorkDone()
    call.timer?.cancel()
    call.request = call.timer = undefined
    call.wasResent = call.isCounted = false
  }
}
