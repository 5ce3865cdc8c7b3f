import type {DealerPattern} from "../../core/patterns/dealer.js"
import {RequestPattern} from "../../core/patterns/request.js"
import {countDropped} from "../../core/pipes/counters.js"
import {checkSize, needsSizeCheck, retain} from "../../core/pipes/frames.js"
import {type Ending, hasRoom, type PeerConnection, type Pipe} from "../../core/pipes/pipe.js"
import {after, inMicrotask, now} from "../../platform/node/clock.js"
import {holdProcess, releaseProcess} from "../../platform/node/keep-alive.js"
import {currentPause, pace} from "../../platform/pacer.js"
import {MAX_WAITERS, tooManyWaiters} from "../../platform/waiters.js"
import {onAbort} from "../../util/abort.js"
import {sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import {List} from "../../util/list.js"
import type {Frames} from "../../zmtp/frame.js"
import {type Failure, firstCallId, parseCallFrame} from "../call-frame.js"
import type {PeerWatcher, ServiceHost} from "../../core/host.js"
import {receivedError} from "../service-error.js"
import type {TraceContext} from "../tracing.js"
import {Balancer} from "./balancer.js"
import {Call} from "./call.js"
import {Callee, SAMPLE_ENVELOPES} from "./callee.js"
import * as failures from "./failures.js"
import type {RequestSettings} from "./request-options.js"

/**
 * `request`, on a Dealer or a Request. A call stays here until a connected peer has room for it, so it
 * never has to be taken back from a pipe. A Request is the same, with one call at a time.
 */
export class Caller implements PeerWatcher {
  readonly #host: ServiceHost
  readonly #pattern: DealerPattern
  readonly #callees = new Map<Pipe, Callee>()
  readonly #balancer = new Balancer()
  /** The attempts that wait for a peer. Those that a peer has handed back unrun go first. */
  readonly #returned = new List<Call>()
  readonly #waiting = new List<Call>()
  /** The calls that wait before their next attempt. */
  readonly #delayed = new List<Call>()
  /** On a Request: the calls that wait for the one before them to end. */
  readonly #turns = new List<Call>()
  #nextId = firstCallId()
  #isScheduled = false

  constructor(host: ServiceHost, pattern: DealerPattern) {
    this.#host = host
    this.#pattern = pattern
    for (const pipe of host.registry.pipes)
      if (pipe.isConnected) this.connected(pipe.connection as PeerConnection)
    host.registry.watch(this)
    host.registry.intercept = this.#onMessage.bind(this)
    // A request that was made with `send` may have had its reply.
    if (pattern instanceof RequestPattern) host.work.listeners.add(this.onBatchEnd.bind(this))
  }

  request(frames: Frames, settings: RequestSettings, trace: TraceContext): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const host = this.#host
      const {signal} = settings
      if (signal?.aborted) throw signal.reason
      host.readReports()
      this.#check(frames, settings)
      const call = new Call(retain(frames), settings, trace, resolve, reject)
      if (host.isClosed) throw host.failure ?? call.error(...failures.CLOSED)
      if (host.work.calls++ === 0) holdProcess()
      if (signal)
        call.stopListening = onAbort(signal, () => {
          this.#end(call).reject(signal.reason)
        })
      if (this.#pattern instanceof RequestPattern && host.work.calls > 1)
        call.node = this.#turns.push(call)
      else this.#beginAttempt(call)
    })
  }

  /** `send` would have finished now, even if the peer has yet to connect. */
  attached(): void {
    for (const call of this.#waiting)
      if (call.limit === "sendTimeout") this.#setLimit(call, "receiveTimeout")
  }

  connected(connection: PeerConnection): void {
    const callee = this.#callees.get(connection.pipe)
    if (callee === undefined) {
      const added = new Callee(this.#host, connection)
      this.#callees.set(connection.pipe, added)
      this.#balancer.add(added)
    } else {
      if (connection.principal !== callee.connection.principal) this.#loseCalls(callee)
      callee.onConnected(connection)
    }
  }

  disconnected({pipe}: PeerConnection, ending: Ending): void {
    const callee = this.#callees.get(pipe) as Callee
    for (const id of callee.onDisconnected(ending)) this.#takeBack(callee.onAnswered(id) as Call)
    if (!callee.mayAnswerOnNextConnection) this.#loseCalls(callee)
  }

  detached(pipe: Pipe): void {
    const callee = this.#callees.get(pipe)
    if (callee === undefined) return
    this.#loseCalls(callee)
    this.#callees.delete(pipe)
    this.#balancer.remove(callee)
  }

  *connections(): IterableIterator<PeerConnection> {
    for (const {calls, connection} of this.#callees.values()) if (calls.size > 0) yield connection
  }

  revoked(matches: (connection: PeerConnection) => boolean): void {
    for (const callee of this.#callees.values())
      if (matches(callee.connection)) this.#loseCalls(callee)
  }

  onRoom(): void {
    this.onBatchEnd()
  }

  onBatchEnd(): void {
    if (this.#next) this.#schedule()
  }

  closed(): void {
    const sent = [...this.#callees.values()].flatMap(({calls}) => [...calls.values()])
    for (const call of [
      ...this.#turns,
      ...this.#returned,
      ...this.#waiting,
      ...this.#delayed,
      ...sent,
    ])
      this.#end(call).reject(this.#host.failure ?? call.error(...failures.CLOSED))
  }

  #check(frames: Frames, {envelope}: RequestSettings): void {
    const {options, work} = this.#host
    if (frames.length === 0) throw errnoError("EINVAL", "a request needs at least one frame")
    if (options.conflate) throw errnoError("ENOTSUP", "conflate would discard requests")
    if (work.calls >= MAX_WAITERS) throw tooManyWaiters()
    if (needsSizeCheck(frames, sizeOf(frames)))
      checkSize([...SAMPLE_ENVELOPES[envelope], ...frames], options)
  }

  // Sending

  get #next(): Call | undefined {
    return this.#returned.first ?? this.#waiting.first
  }

  get #isOutOfPeers(): boolean {
    return this.#host.isOutOfPeers || (this.#host.isDraining && !this.#balancer.some())
  }

  /** Only a first attempt goes out from here. The others begin in the middle of a state change. */
  #beginAttempt(call: Call, maySendNow = true): void {
    call.leaveQueue()
    call.isCounted = false
    // Whether `send` would have taken it.
    const {size} = this.#host.registry.pipes
    const canQueue =
      (this.#pattern.canQueue || this.#balancer.some()) &&
      hasRoom(Math.floor(this.#waiting.size / size), this.#host.options)
    this.#setLimit(
      call,
      call.settings.timeout !== undefined ? "timeout" : canQueue ? "receiveTimeout" : "sendTimeout",
    )
    if (maySendNow && this.#next === undefined && this.#send(call)) return
    call.node = this.#waiting.push(call)
    this.#schedule()
  }

  /** Returns false if it has to wait. */
  #send(call: Call): boolean {
    const [pattern, balancer] = [this.#pattern, this.#balancer]
    if (pattern instanceof RequestPattern) {
      const {owingPipe} = pattern
      if (!pattern.lend()) return false
      if (owingPipe) this.#callees.get(owingPipe)?.expectLateReply(call)
    }
    const callee = balancer.choose(call)
    if (callee === undefined) {
      if (!balancer.some() || balancer.some(other => other.accepts(call))) return false
      this.#end(call).reject(errnoError("EMSGSIZE", "the request is larger than any peer accepts"))
      return true
    }
    call.leaveQueue()
    if (call.limit === "sendTimeout") this.#setLimit(call, "receiveTimeout")
    if (!call.isCounted) this.#host.counters.sent++
    call.isCounted = true
    call.trace.peer = callee.connection.peer
    callee.send(call, this.#nextId++)
    return true
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    const pause = currentPause()
    if (pause) void pause.then(this.#sendWaiting)
    else inMicrotask(this.#sendWaiting)
  }

  readonly #sendWaiting = (): void => {
    this.#isScheduled = false
    for (let call; (call = this.#next) && this.#send(call);) {
      if (pace(sizeOf(call.body)) === undefined) continue
      this.onBatchEnd()
      return
    }
    // Not in this turn, or a program that asks again at once would starve the event loop.
    if (this.#next && this.#isOutOfPeers)
      this.#host.catchUp.runAfterReading(() => {
        for (let call; (call = this.#next) && this.#isOutOfPeers;)
          this.#end(call).reject(call.error(...failures.outOfPeers(this.#host)))
      })
  }

  /** The attempt was not run, and goes on waiting at no cost in retries. */
  #takeBack(call: Call): void {
    call.attempt = undefined
    call.node = this.#returned.push(call)
  }

  // Receiving

  #onMessage(frames: Buffer[], {pipe}: PeerConnection): boolean {
    const callee = this.#callees.get(pipe) as Callee
    const frame = frames.at(1)?.length === 0 ? parseCallFrame(frames[0]) : undefined
    const {untagged} = callee
    if (frame?.kind === "request") this.#onReply(callee, frame.id, frames.slice(2))
    else if (frame?.kind === "error") this.#onFailure(callee, frame.id, frame)
    else if (frame?.kind === "hello") callee.onHello(frame.id, frame)
    else if (frame) return true
    else if (untagged?.envelope === "none") this.#onReply(callee, untagged.id, frames)
    else if (untagged && frames.length > 1 && frames[0].length === 0)
      this.#onReply(callee, untagged.id, frames.slice(1))
    else {
      callee.strays++
      return false
    }
    return true
  }

  #onReply(callee: Callee, id: number, reply: Buffer[]): void {
    const call = callee.onAnswered(id)
    if (call === undefined) {
      countDropped(this.#host.counters, "no call is waiting for this reply")
      return
    }
    this.#host.counters.received++
    this.#balancer.onOutcome(callee, "reply")
    call.attempt = undefined
    this.#end(call).resolve(reply)
  }

  #onFailure(callee: Callee, id: number, failure: Failure): void {
    const call = callee.onAnswered(id)
    if (call === undefined) return
    const wasRefused = failure.reason === "overloaded" || failure.reason === "no room"
    if (failure.reason === "no room" && callee.wasSentBeforeHello(id)) {
      this.#takeBack(call)
      return
    }
    this.#balancer.onOutcome(callee, "failure")
    call.attempt = undefined
    call.mayHaveRun ||= !wasRefused
    call.onTried(callee.pipe)
    if (failure.reason === "service error") this.#end(call).reject(receivedError(failure))
    else this.#retry(call, wasRefused ? failures.OVERLOADED : failures.HANDLER_FAILED, true)
  }

  // Failing

  #setLimit(call: Call, limit: Call["limit"]): void {
    const {options, catchUp} = this.#host
    const duration = limit === "timeout" ? (call.settings.timeout as number) : options[limit]
    call.timer?.cancel()
    call.limit = limit
    call.expiresAt = duration < 0 ? Infinity : now() + duration
    call.timer =
      duration < 0 ? undefined : catchUp.timeout(duration, this.#onTimeout.bind(this, call))
  }

  #onTimeout(call: Call): void {
    const {attempt} = call
    const callee = attempt && this.#callees.get(attempt.pipe)
    if (attempt && callee) {
      this.#balancer.onOutcome(callee, "timeout")
      this.#retry(call, failures.noReply(this.#host, callee, attempt))
    } else {
      this.#retry(call, failures.notSent(this.#host, this.#balancer))
    }
  }

  #loseCalls(callee: Callee): void {
    if (callee.calls.size > 0) this.#balancer.onOutcome(callee, "failure")
    for (const call of [...callee.calls.values()])
      this.#retry(call, failures.connectionLost(this.#host))
    callee.untagged = undefined
  }

  #retry(call: Call, why: failures.Why, hasFailedEarly = false): void {
    this.#endAttempt(call)
    if (call.failures++ >= call.settings.retries) {
      this.#end(call).reject(call.error(...why))
    } else if (hasFailedEarly && !this.#balancer.some(({pipe}) => call.recency(pipe) === 0)) {
      call.node = this.#delayed.push(call)
      call.timer = after(call.takeDelay(), this.#beginAttempt.bind(this, call, false))
    } else {
      this.#beginAttempt(call, false)
    }
  }

  #endAttempt(call: Call): void {
    const {attempt} = call
    call.leaveQueue()
    call.timer?.cancel()
    if (attempt === undefined) return
    call.mayHaveRun = true
    call.onTried(attempt.pipe)
    const callee = this.#callees.get(attempt.pipe) as Callee
    if (this.#host.isClosed) callee.remove(attempt.id)
    else callee.giveUp(attempt.id)
    call.attempt = undefined
    this.onBatchEnd()
  }

  /** Returns the call, to be settled. */
  #end(call: Call): Call {
    const host = this.#host
    const hadTurn = call.node?.list !== this.#turns
    this.#endAttempt(call)
    call.stopListening?.()
    if (--host.work.calls === 0) releaseProcess()
    if (this.#pattern instanceof RequestPattern && hadTurn) this.#passTurn(this.#pattern)
    host.work.onProgress()
    return call
  }

  #passTurn(pattern: RequestPattern): void {
    const next = this.#turns.first
    if (next) {
      this.#beginAttempt(next, false)
    } else {
      pattern.giveBack()
      inMicrotask(this.#host.wakeWaiters.bind(this.#host))
    }
  }
}
