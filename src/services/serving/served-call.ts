import {countDropped} from "../../core/pipes/counters.js"
import {checkSize, fitsSizeLimits} from "../../core/pipes/frames.js"
import {toFrames} from "../../core/pipes/message.js"
import type {Peer} from "../../core/pipes/peer.js"
import type {Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {after, inMicrotask, now, type Timer} from "../../platform/node/clock.js"
import {pace} from "../../platform/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError, isError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {errorMessage, type Failure, type RequestFrame} from "../call-frame.js"
import type {ServiceHost} from "../../core/host.js"
import {failureFor} from "../service-error.js"
import type {Job} from "./intake.js"

export type Handler = (frames: Buffer[], call: {peer: Peer; signal: AbortSignal}) => unknown

/** What a call needs from its service. */
export interface CallHost {
  readonly host: ServiceHost
  invoke(call: ServedCall): unknown
  /** Where its answer goes, if anywhere. */
  routeFor(call: ServedCall): Pipe | undefined
  onEnd(call: ServedCall): void
}

/** One request, from its arrival to its answer. */
export class ServedCall implements Job {
  readonly sender: PeerConnection
  readonly pipe: Pipe
  /** The request without its envelope. */
  readonly frames: Buffer[]
  /** Its call frame. A caller that has sent one understands failures. */
  readonly request: RequestFrame | undefined
  readonly arrivedAt = now()
  /** Unset until its handler is called. */
  startedAt: number | undefined
  /** Why nobody wants its answer any more. */
  cancellation: Error | undefined

  readonly #service: CallHost
  readonly #envelope: Buffer[]
  #controller: AbortController | undefined
  #timer: Timer | undefined
  #isAnswered = false
  #isOver = false

  /** The body of `message` starts at the frame `start`. */
  constructor(
    service: CallHost,
    sender: PeerConnection,
    message: Buffer[],
    start: number,
    request?: RequestFrame,
  ) {
    this.#service = service
    this.sender = sender
    this.pipe = sender.pipe
    this.#envelope = message.slice(0, start)
    this.frames = message.slice(start)
    this.request = request
  }

  /** Its id, if no broker stands between us and the caller. */
  get directId(): number | undefined {
    return this.#envelope.length === 2 ? this.request?.id : undefined
  }

  /** When its caller stops waiting. */
  get expiresAt(): number {
    return this.arrivedAt + (this.request?.timeLeft ?? Infinity)
  }

  /** Made on demand: a signal costs more than all the rest of a call. */
  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal
    const controller = (this.#controller = new AbortController())
    if (this.cancellation) controller.abort(this.cancellation)
    else if (!this.#isOver && this.expiresAt < Infinity)
      this.#timer = after(this.expiresAt - now(), () => {
        controller.abort(errnoError("EHOSTUNREACH", "the caller's time is up"))
      })
    return controller.signal
  }

  /** Safe in a PeerWatcher callback: the signal's listeners run later. */
  cancel(why: string): void {
    if (this.cancellation) return
    const reason = (this.cancellation = errnoError("EHOSTUNREACH", why))
    if (this.#controller) inMicrotask(this.#controller.abort.bind(this.#controller, reason))
  }

  invoke(): unknown {
    return this.#service.invoke(this)
  }

  onResult(answer: unknown): void {
    if (isError(answer)) throw answer
    if (answer === undefined) return
    const {options, counters} = this.#service.host
    const body = toFrames(answer)
    checkSize(body, options)
    counters.sent++
    // A message cannot have no frames, and the client is waiting for one.
    if (!this.#answer([...this.#envelope, ...(body.length > 0 ? body : [EMPTY])]))
      countDropped(counters, "the reply has no way to its client, or is too large")
    void pace(sizeOf(body))
  }

  /** Returns false if the caller would not understand it. */
  fail(failure: Failure): boolean {
    if (this.request === undefined) return false
    const message = errorMessage(this.request.id, failure, this.sender.extension?.limits.frame)
    this.#answer([...this.#envelope.slice(0, -2), ...message])
    return true
  }

  passToCaller(error: unknown): boolean {
    const failure = failureFor(error)
    return failure !== undefined && this.fail(failure)
  }

  /** Node's own functions throw an AbortError, with the signal's reason as its cause. */
  isCancellation(error: unknown): boolean {
    const reason: unknown = this.#controller?.signal.reason
    const isIt =
      reason !== undefined && (error === reason || (isError(error) && error.cause === reason))
    // Its caller is about to time out, which is the truer reason.
    this.#isAnswered ||= isIt
    return isIt
  }

  end(hasThrown: boolean): void {
    if (hasThrown && !this.#isAnswered) this.fail({reason: "handler failed"})
    this.#isOver = true
    this.#timer?.cancel()
    this.#service.onEnd(this)
  }

  /** The client controls the envelope, so if that makes it too large we drop it, and do not throw. */
  #answer(message: Frames): boolean {
    this.#isAnswered = true
    const fits = fitsSizeLimits(message, this.#service.host.options.maxMessageSize)
    const pipe = fits && !this.cancellation ? this.#service.routeFor(this) : undefined
    pipe?.write(message)
    return pipe !== undefined
  }
}

/** The handler's second argument. It hides the rest of the ServedCall. */
export class CallContext {
  readonly peer: Peer
  readonly #call: ServedCall

  constructor(call: ServedCall) {
    this.peer = call.sender.peer
    this.#call = call
  }

  get signal(): AbortSignal {
    return this.#call.signal
  }
}
