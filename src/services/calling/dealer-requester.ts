import type {DealerPattern} from "../../patterns/dealer.js"
import {checkSize, isNearALimit, retain} from "../../pipes/frames.js"
import type {Sender} from "../../pipes/pipe.js"
import {after, soon, type Timer} from "../../runtime/clock.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import {pace} from "../../runtime/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {onAbort} from "../../util/abort.js"
import {type PeerWatcher, type ServiceHost} from "../host.js"
import {MAX_WAITERS, tooManyWaiters} from "../../runtime/waiters.js"
import {closed, empty, lost, stranded, timedOut, TriedPeers} from "./attempts.js"
import {RequestTracker, type TrackerHandler, type Outstanding} from "./request-tracker.js"
import {isReply} from "./request-ids.js"
import type {RequestSettings} from "./request-options.js"

/** As large as a real one, for checking a request's size. */
const ENVELOPE = [new Uint8Array(8), EMPTY]

class PendingCall {
  /** Set while its request is with a peer. */
  request: Outstanding<PendingCall> | undefined
  /** Which limit is running: the call's own `timeout`, or one of the socket's. */
  clock: "timeout" | "sendTimeout" | "receiveTimeout" = "timeout"
  timer: Timer | undefined
  tried: TriedPeers | undefined
  failures = 0
  /** This attempt has been sent afresh once, which is all that a message that peers choke on gets. */
  wasTakenBack = false
  stopListening: (() => void) | undefined

  constructor(
    readonly body: Frames,
    readonly terms: RequestSettings,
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
  readonly #lines: RequestTracker<PendingCall>
  /** Those that wait for a peer, in order. */
  readonly #waiting = new Set<PendingCall>()
  #count = 0
  #isScheduled = false
  #isPaused = false

  constructor(host: ServiceHost, pattern: DealerPattern) {
    this.#host = host
    this.#lines = new RequestTracker(host, this)
    pattern.interceptor = this.#claim.bind(this)
    host.registry.watch(this)
  }

  request(frames: Frames, terms: RequestSettings): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const {signal} = terms
      if (signal?.aborted) throw signal.reason
      this.#host.readReports()
      this.#check(frames)
      const call = new PendingCall(retain(frames), terms, resolve, reject)
      if (this.#count++ === 0) holdProcess()
      if (signal !== undefined) this.#failOnAbort(call, signal)
      this.#begin(call)
    })
  }

  onChange(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    soon(() => {
      this.#isScheduled = false
      if (this.#host.isClosed) return
      this.#lines.review()
      this.#sendWaiting()
    })
  }

  onLost(call: PendingCall, neverLeft: boolean): void {
    if (neverLeft && !call.wasTakenBack) {
      call.wasTakenBack = true
      call.request = undefined
      this.#waiting.add(call)
    } else {
      this.#retry(call, lost)
    }
  }

  /** `send` would have finished now, even if the peer has yet to connect. */
  attached(): void {
    for (const call of this.#waiting) this.#awaitReply(call)
  }

  settle(): void {
    if (this.#waiting.size > 0) this.onChange()
  }

  closed(): void {
    for (const call of [...this.#lines.calls(), ...this.#waiting])
      this.#fail(call, closed(this.#host))
  }

  #check(frames: Frames): void {
    const host = this.#host
    if (host.isClosed) throw closed(host)
    if (frames.length === 0) throw empty()
    if (host.options.conflate) throw errnoError("ENOTSUP", "conflate would discard requests")
    if (this.#count >= MAX_WAITERS) throw tooManyWaiters()
    if (isNearALimit(frames, sizeOf(frames))) checkSize([...ENVELOPE, ...frames], host.options)
  }

  #failOnAbort(call: PendingCall, signal: AbortSignal): void {
    call.stopListening = onAbort(signal, () => {
      this.#fail(call, signal.reason)
    })
  }

  #begin(call: PendingCall): void {
    const isSent = this.#waiting.size === 0 && this.#send(call)
    if (call.terms.timeout !== undefined) this.#setClock(call, "timeout")
    else if (isSent || this.#host.pattern.writable) this.#setClock(call, "receiveTimeout")
    else this.#setClock(call, "sendTimeout")
    if (isSent) return
    this.#waiting.add(call)
    this.onChange()
  }

  #send(call: PendingCall): boolean {
    call.request = this.#lines.ask(call, call.body, call.tried)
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
      this.#host.catchUp.before(this.#failIfStranded.bind(this))
  }

  #failIfStranded(): void {
    if (!this.#host.isOutOfPeers) return
    for (const call of this.#waiting) this.#fail(call, stranded(this.#host))
  }

  #claim(frames: Buffer[], sender: Sender): boolean {
    if (!isReply(frames)) return false
    const {counters} = this.#host
    const call = this.#lines.find(frames[0], sender)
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
    if (call.clock === "sendTimeout") this.#setClock(call, "receiveTimeout")
  }

  #setClock(call: PendingCall, clock: PendingCall["clock"]): void {
    const limit = clock === "timeout" ? (call.terms.timeout as number) : this.#host.options[clock]
    call.timer?.cancel()
    call.clock = clock
    call.timer = limit < 0 ? undefined : this.#startTimer(call, limit)
  }

  #startTimer(call: PendingCall, limit: number): Timer {
    const timer = after(limit, () => {
      this.#host.catchUp.before(() => {
        // What was read may have made room, which stops that clock.
        if (call.timer === timer && call.clock === "sendTimeout") this.#sendWaiting()
        if (call.timer === timer) this.#retry(call, host => timedOut(host, call.request?.line.pipe))
      })
    })
    return timer
  }

  #retry(call: PendingCall, failure: (host: ServiceHost) => Error): void {
    if (call.failures++ >= call.terms.retries) {
      this.#fail(call, failure(this.#host))
      return
    }
    if (call.request !== undefined) (call.tried ??= new TriedPeers()).add(call.request.line.pipe)
    this.#endAttempt(call)
    this.#begin(call)
  }

  #fail(call: PendingCall, reason: unknown): void {
    this.#end(call)
    call.reject(reason)
  }

  #end(call: PendingCall): void {
    this.#endAttempt(call)
    call.stopListening?.()
    if (--this.#count === 0) releaseProcess()
  }

  #endAttempt(call: PendingCall): void {
    if (call.request === undefined) this.#waiting.delete(call)
    else this.#lines.forget(call.request)
    call.timer?.cancel()
    call.request = call.timer = undefined
    call.wasTakenBack = false
  }
}
