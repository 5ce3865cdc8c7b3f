import type {DealerPattern} from "../../patterns/dealer.js"
import {checkSize, needsSizeCheck, retain} from "../../pipes/frames.js"
import type {Sender} from "../../pipes/pipe.js"
import {after, inMicrotask, type Timer} from "../../runtime/clock.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import {pace} from "../../runtime/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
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
  TriedPeers,
} from "./attempts.js"
import {RequestTracker, type TrackerHandler, type OutstandingRequest} from "./request-tracker.js"
import {isReply} from "./request-ids.js"
import type {RequestSettings} from "./request-options.js"

/** As large as a real one, for checking a request's size. */
const ENVELOPE = [new Uint8Array(8), EMPTY]

class PendingCall {
  /** Set while its request is with a peer. */
  request: OutstandingRequest<PendingCall> | undefined
  /** Which limit is running: the call's own `timeout`, or one of the socket's. */
  timeoutKind: "timeout" | "sendTimeout" | "receiveTimeout" = "timeout"
  timer: Timer | undefined
  tried: TriedPeers | undefined
  failures = 0
  /**
   * An attempt is resent for free only once, since the message may be what makes peers disconnect.
   */
  wasResent = false
  stopListening: (() => void) | undefined

  constructor(
    readonly body: Frames,
    readonly settings: RequestSettings,
    readonly resolve: (reply: Buffer[]) => void,
    readonly reject: (reason: unknown) => void,
  ) {}
}

/**
 * `Dealer#request`: the life of each call. An attempt waits for a peer, and then for its reply. It
 * fails when its time is up or its request is lost, and the next begins if there are retries left.
 */
export class DealerRequester implements PeerWatcher, TrackerHandler<PendingCall> {
  readonly #host: ServiceHost
  readonly #tracker: RequestTracker<PendingCall>
  /** The calls that wait for a peer, in order. */
  readonly #waiting = new Set<PendingCall>()
  #callCount = 0
  #isScheduled = false
  #isPaused = false

  constructor(host: ServiceHost, pattern: DealerPattern) {
    this.#host = host
    this.#tracker = new RequestTracker(host, this)
    pattern.interceptor = this.#interceptReply.bind(this)
    host.registry.watch(this)
  }

  request(frames: Frames, settings: RequestSettings): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const {signal} = settings
      if (signal?.aborted) throw signal.reason
      this.#host.readReports()
      this.#check(frames)
      const call = new PendingCall(retain(frames), settings, resolve, reject)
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

  /** `send` would have finished now, even if the peer has yet to connect. */
  attached(): void {
    for (const call of this.#waiting) this.#awaitReply(call)
  }

  onBatchEnd(): void {
    if (this.#waiting.size > 0) this.onChange()
  }

  closed(): void {
    for (const call of [...this.#tracker.calls(), ...this.#waiting])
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
    const isSent = this.#waiting.size === 0 && this.#send(call)
    if (call.settings.timeout !== undefined) this.#setTimeout(call, "timeout")
    else if (isSent || this.#host.pattern.writable) this.#setTimeout(call, "receiveTimeout")
    else this.#setTimeout(call, "sendTimeout")
    if (isSent) return
    this.#waiting.add(call)
    this.onChange()
  }

  #send(call: PendingCall): boolean {
    call.request = this.#tracker.send(call, call.body, call.tried)
    return call.request !== undefined
  }

  #sendWaiting(): void {
    if (this.#isPaused) return
    for (const call of this.#waiting) {
      if (!this.#send(call)) break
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
    if (this.#waiting.size > 0 && this.#host.isOutOfPeers)
      this.#host.catchUp.runAfterReading(this.#failIfOutOfPeers.bind(this))
  }

  #failIfOutOfPeers(): void {
    if (!this.#host.isOutOfPeers) return
    for (const call of this.#waiting) this.#fail(call, noPeersError(this.#host))
  }

  #interceptReply(frames: Buffer[], sender: Sender): boolean {
    if (!isReply(frames)) return false
    const {counters} = this.#host
    const call = this.#tracker.find(frames[0], sender)
    if (call === undefined) {
      counters.dropped++
    } else {
      counters.received++
      this.#end(call)
      call.resolve(frames.slice(2))
    }
    return true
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
    call.timer = limit < 0 ? undefined : this.#startTimer(call, limit)
  }

  #startTimer(call: PendingCall, limit: number): Timer {
    const timer = after(limit, () => {
      this.#host.catchUp.runAfterReading(() => {
        // Catching up may have made room to send, which ends the `sendTimeout`.
        if (call.timer === timer && call.timeoutKind === "sendTimeout") this.#sendWaiting()
        if (call.timer === timer)
          this.#retry(call, host => timeoutError(host, call.request?.pipeRequests.pipe))
      })
    })
    return timer
  }

  #retry(call: PendingCall, failure: (host: ServiceHost) => Error): void {
    if (call.failures++ >= call.settings.retries) {
      this.#fail(call, failure(this.#host))
      return
    }
    if (call.request !== undefined)
      (call.tried ??= new TriedPeers()).add(call.request.pipeRequests.pipe)
    this.#endAttempt(call)
    this.#beginAttempt(call)
  }

  #fail(call: PendingCall, reason: unknown): void {
    this.#end(call)
    call.reject(reason)
  }

  #end(call: PendingCall): void {
    this.#endAttempt(call)
    call.stopListening?.()
    if (--this.#callCount === 0) releaseProcess()
  }

  #endAttempt(call: PendingCall): void {
    if (call.request === undefined) this.#waiting.delete(call)
    else this.#tracker.forget(call.request)
    call.timer?.cancel()
    call.request = call.timer = undefined
    call.wasResent = false
  }
}
