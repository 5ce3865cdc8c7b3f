import type {DealerPattern} from "../../core/patterns/dealer.js"
import {RequestPattern} from "../../core/patterns/request.js"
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
import {firstCallId} from "../call-frame.js"
import {CallTimes} from "../call-times.js"
import type {PeerWatcher, ServiceHost} from "../../core/host.js"
import type {Inflow} from "../streaming/inflow.js"
import type {TraceContext} from "../tracing.js"
import {Answers, type Outcomes} from "./answers.js"
import {Balancer} from "./balancer.js"
import {Call} from "./call.js"
import {CallStreams} from "./call-streams.js"
import {Callee, sampleOf} from "./callee.js"
import * as failures from "./failures.js"
import type {RequestSettings} from "./request-options.js"

/** An abort within this many ms of the deadline is a broker's caller that has timed out. */
const NEARLY_DUE = 20

/**
 * `request` and `stream`. A call stays here until a connected peer has room for it, so it never has to
 * be taken back from a pipe. A Request is the same as a Dealer, with one call at a time.
 */
export class Caller implements PeerWatcher, Outcomes {
  readonly #host: ServiceHost
  readonly #pattern: DealerPattern
  readonly #callees = new Map<Pipe, Callee>()
  readonly #balancer = new Balancer()
  /** With `maxCallsPerPeer`, an overload shows here, and not at the servers. */
  readonly #times = new CallTimes()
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
    const answers = new Answers(host, this)
    host.registry.intercept = (frames, {pipe}) =>
      answers.read(this.#callees.get(pipe) as Callee, frames)
    // A request that was made with `send` may have had its reply.
    if (pattern instanceof RequestPattern) host.work.listeners.add(this.onBatchEnd.bind(this))
  }

  /** With `replies`, the answer goes there, and the result only says that the call has ended. */
  call(
    frames: Frames,
    settings: RequestSettings,
    trace: TraceContext,
    replies?: Inflow,
  ): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const host = this.#host
      const {signals, endsAt, body} = settings
      for (const signal of signals) if (signal.aborted) throw signal.reason
      host.readReports()
      const call = new Call(retain(frames), settings, trace, resolve, reject)
      if (replies ?? body) call.streams = this.#streamsOf(call, replies)
      this.#check(call)
      if (host.work.calls++ === 0) holdProcess()
      if (signals.length > 0) this.#listen(call)
      if (endsAt < Infinity)
        call.deadlineTimer = host.catchUp.timeout(endsAt - now(), this.#onDeadline.bind(this, call))
      call.streams?.start()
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
      if (connection.principal !== callee.connection.sender.principal) this.#loseCalls(callee)
      callee.onConnected(connection)
    }
  }

  disconnected({pipe}: PeerConnection, ending: Ending): void {
    const callee = this.#callees.get(pipe) as Callee
    for (const id of callee.onDisconnected(ending)) this.takeBack(callee.onAnswered(id) as Call)
    if (!callee.mayAnswerOnNextConnection) this.#loseCalls(callee)
    // Only a plain reply can follow a routing id.
    for (const [id, call] of [...callee.calls])
      if (call.streams && id !== callee.untagged?.id)
        this.#retry(call, failures.connectionLost(this.#host))
  }

  detached(pipe: Pipe): void {
    const callee = this.#callees.get(pipe)
    if (callee === undefined) return
    this.#loseCalls(callee)
    this.#callees.delete(pipe)
    this.#balancer.remove(callee)
  }

  *connections(): IterableIterator<PeerConnection> {
    for (const {calls, connection} of this.#callees.values())
      if (calls.size > 0) yield connection.sender
  }

  revoked(matches: (connection: PeerConnection) => boolean): void {
    for (const callee of this.#callees.values())
      if (matches(callee.connection.sender)) this.#loseCalls(callee)
  }

  onRoom(pipe: Pipe): void {
    // New calls go before more of a body.
    this.onBatchEnd()
    this.#callees.get(pipe)?.connection.onRoom()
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

  succeed(callee: Callee, call: Call, reply: Buffer[]): void {
    this.#balancer.onOutcome(callee, "reply")
    if (call.sentAt !== undefined) this.#times.add(call, call.sentAt, now())
    call.streams?.replies?.finish()
    this.#end(call).resolve(reply)
  }

  failAttempt(callee: Callee, call: Call, why: failures.Why): void {
    this.#balancer.onOutcome(callee, "failure")
    call.onTried(callee.pipe)
    this.#retry(call, why, true)
  }

  failCall(callee: Callee, call: Call, error: Error): void {
    this.#balancer.onOutcome(callee, "failure")
    this.#end(call).reject(error)
  }

  takeBack(call: Call): void {
    call.node = this.#returned.push(call)
  }

  // Beginning

  #check(call: Call): void {
    const host = this.#host
    const {options} = host
    const {frames, settings} = call
    if (frames.length === 0) throw errnoError("EINVAL", "a request needs at least one frame")
    if (options.conflate) throw errnoError("ENOTSUP", "conflate would discard requests")
    if (host.work.calls >= MAX_WAITERS) throw tooManyWaiters()
    if (needsSizeCheck(frames, sizeOf(frames)))
      checkSize(sampleOf(call, settings.envelope), options)
    const limit = options.maxMessageSize
    if (settings.labels && limit >= 0 && sampleOf(call, "call")[0].length > limit)
      throw errnoError("EMSGSIZE", "the headers come back with the reply, and pass maxMessageSize")
    if (host.isClosed) throw host.failure ?? call.error(...failures.CLOSED)
    if (settings.endsAt < Infinity && settings.endsAt <= now())
      throw call.error(...failures.PAST_DEADLINE)
  }

  #streamsOf(call: Call, replies: Inflow | undefined): CallStreams {
    return new CallStreams(this.#host, replies, call.settings.body, {
      onWaitChanged: () => {
        if (call.attempt === undefined) return
        if (call.streams?.isWaiting) this.#setLimit(call, call.limit)
        else call.timer?.cancel()
      },
      onBodyFailed: error => {
        if (!call.isOver) this.#end(call).reject(error)
      },
    })
  }

  #listen(call: Call): void {
    const stops = call.settings.signals.map(signal =>
      onAbort(signal, () => {
        if (call.isOver) return
        if (call.settings.endsAt - now() < NEARLY_DUE) this.#countTimeout(call)
        this.#end(call).reject(signal.reason)
      }),
    )
    call.stopListening = () => {
      for (const stop of stops) stop()
    }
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
    if (this.#host.options.maxCallsPerPeer > 0) call.arrivedAt = now()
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
    const time = call.arrivedAt < Infinity ? now() : undefined
    if (time !== undefined && this.#cannotFinish(call, time)) {
      this.#retry(call, failures.TOO_LATE, true)
      return true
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
    call.sentAt = time
    call.trace.peer = callee.connection.sender.peer
    callee.send(call, this.#nextId++)
    return true
  }

  /** One that has expired is left to its timer. */
  #cannotFinish(call: Call, time: number): boolean {
    return time < call.expiresAt && this.#times.isTooLate(call, time) && this.#balancer.some()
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
      if (pace(sizeOf(call.frames)) === undefined) continue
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

  // Failing

  #setLimit(call: Call, limit: Call["limit"]): void {
    const {options, catchUp} = this.#host
    const duration = limit === "timeout" ? (call.settings.timeout as number) : options[limit]
    call.timer?.cancel()
    call.limit = limit
    call.limitAt = duration < 0 ? Infinity : now() + duration
    call.timer =
      duration < 0 ? undefined : catchUp.timeout(duration, this.#onTimeout.bind(this, call))
  }

  #onDeadline(call: Call): void {
    call.retries = 0
    if (call.attempt) this.#onTimeout(call)
    else this.#end(call).reject(call.error(...failures.notSent(this.#host, this.#balancer)))
  }

  /** A stream that has begun shows that its peer is alive. */
  #countTimeout({attempt, streams}: Call): void {
    const callee = attempt && this.#callees.get(attempt.pipe)
    if (callee && !streams?.isCommitted) this.#balancer.onOutcome(callee, "timeout")
  }

  #onTimeout(call: Call): void {
    const {attempt} = call
    const callee = attempt && this.#callees.get(attempt.pipe)
    if (attempt && callee) {
      this.#countTimeout(call)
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
    const mustWait = hasFailedEarly && !this.#balancer.some(({pipe}) => call.recency(pipe) === 0)
    const delay = mustWait ? call.takeDelay() : 0
    if (!call.takeRetry(delay)) {
      this.#end(call).reject(call.error(...why))
    } else if (mustWait) {
      call.node = this.#delayed.push(call)
      call.timer = after(delay, this.#beginAttempt.bind(this, call, false))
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
    call.isOver = true
    call.deadlineTimer?.cancel()
    call.streams?.stop()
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
