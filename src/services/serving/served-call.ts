import type {ServiceHost} from "../../core/host.js"
import {countDropped} from "../../core/pipes/counters.js"
import {checkSize, checkSizeFor, fitsSizeLimits} from "../../core/pipes/frames.js"
import type {Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {after, inMicrotask, now, type Timer} from "../../platform/node/clock.js"
import {pace} from "../../platform/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError, isError} from "../../util/errors.js"
import {isTooLargeFor} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {toBody} from "../body.js"
import {
  shortReplyFrame,
  errorMessage,
  type Failure,
  headersIn,
  methodIn,
  type RequestFrame,
} from "../call-frame.js"
import type {WaitingCall} from "../call-times.js"
import {failureFor, failureOfCall} from "../service-error.js"
import {DONE} from "../streaming/inflow.js"
import {isAsyncIterable, Source} from "../streaming/source.js"
import type {Job} from "./intake.js"
import type {ServedStreams} from "./served-streams.js"

const HANDLER_FAILED: Failure = {reason: "handler-failed", mayHaveRun: true}

/** What a call needs from its service. */
export interface CallHost {
  readonly host: ServiceHost
  invoke(call: ServedCall): unknown
  /** Where its answer goes, if anywhere. */
  routeFor(call: ServedCall): Pipe | undefined
  onEnd(call: ServedCall): void
}

/** One request, from its arrival to its answer. */
export class ServedCall implements Job, WaitingCall {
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
  /** Set while it runs, if it `hasStreams`. */
  streams: ServedStreams | undefined

  readonly #service: CallHost
  readonly #envelope: Buffer[]
  #method: string | undefined
  #headers: Readonly<Record<string, string>> | undefined
  #controller: AbortController | undefined
  #timer: Timer | undefined
  /** The errors with which `forward` has failed, and how many of its calls may have run. */
  #forwarded: {readonly errors: WeakSet<object>; mayHaveRun: number} | undefined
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

  /** Its caller accepts a stream, or has a body. Either needs its connection. */
  get hasStreams(): boolean {
    return this.request !== undefined && (this.request.hasBody || this.request.credit !== undefined)
  }

  /** When its caller stops waiting. */
  get expiresAt(): number {
    return this.arrivedAt + (this.request?.timeLeft ?? Infinity)
  }

  get method(): string {
    return (this.#method ??= methodIn(this.request?.labels))
  }

  get timedAs(): string | undefined {
    return this.hasStreams ? undefined : this.method
  }

  get headers(): Readonly<Record<string, string>> {
    return (this.#headers ??= headersIn(this.request?.labels))
  }

  get body(): AsyncIterable<Buffer[]> {
    const streams = this.request?.hasBody ? this.streams : undefined
    return {
      [Symbol.asyncIterator]() {
        const reader = {
          next: () => streams?.readBody(reader) ?? Promise.resolve(DONE),
          [Symbol.asyncIterator]: () => reader,
        } as AsyncIterableIterator<Buffer[]>
        return reader
      },
    }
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

  /** The handler has passed it on as `call`, whose failure may therefore reach our caller. */
  async forwardedAs<T>(call: Promise<T>): Promise<T> {
    const forwarded = (this.#forwarded ??= {errors: new WeakSet(), mayHaveRun: 0})
    forwarded.mayHaveRun++
    try {
      return await call
    } catch (error) {
      const failure = failureOfCall(error)
      if (failure) forwarded.errors.add(error as object)
      if (failure?.mayHaveRun === false) forwarded.mayHaveRun--
      throw error
    }
  }

  invoke(): unknown {
    return this.#service.invoke(this)
  }

  /** For a caller that accepts a stream. Returns a promise for the end of one. */
  answerWith(answer: unknown): Promise<void> | undefined {
    if (isAsyncIterable(answer)) return this.streams?.sendReplies(answer)
    this.onResult(answer)
    return undefined
  }

  onResult(answer: unknown): void {
    if (answer === undefined) return
    if (!Array.isArray(answer) && isAsyncIterable(answer)) {
      this.#refuseStream(answer)
      return
    }
    const {options, counters} = this.#service.host
    const body = toBody(answer)
    // What `onError` makes of a broken stream would pass for its last message.
    if (this.streams?.hasSentItems) return
    const reply = [...this.#replyEnvelope, ...body]
    checkSize(body, options)
    checkSizeFor(this.sender, reply)
    counters.sent++
    if (!this.#answer(reply))
      countDropped(
        counters,
        this.cancellation ? "call-ended" : "no-peer",
        "the reply has no way to its client, or is too large",
      )
    void pace(sizeOf(body))
  }

  /** Returns false if the caller would not understand it, or could not take it. */
  fail(failure: Failure): boolean {
    if (this.request === undefined) return false
    const limits = this.sender.extension?.limits
    const message = errorMessage(this.request.id, failure, limits?.frame)
    if (failure.details?.length && limits && isTooLargeFor(limits, message)) return false
    this.#answer([...this.#envelope.slice(0, -2), ...message])
    return true
  }

  passToCaller(error: unknown): boolean {
    const forwarded = this.#forwarded
    const passed = forwarded?.errors.has(error as object) ? failureOfCall(error) : undefined
    const failure = passed
      ? {...passed, mayHaveRun: forwarded?.mayHaveRun !== 0}
      : failureFor(error)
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
    if (hasThrown && !this.#isAnswered) this.fail(HANDLER_FAILED)
    this.#isOver = true
    this.#timer?.cancel()
    this.streams?.end()
    this.#service.onEnd(this)
  }

  /** A caller that has had our hello has no broker that could key on the envelope, and needs only the id. */
  get #replyEnvelope(): Frames {
    const {request, directId: id} = this
    if (id === undefined || !request?.labels || request.asksGreeting) return this.#envelope
    return [shortReplyFrame(id), EMPTY]
  }

  #refuseStream(iterable: AsyncIterable<unknown>): void {
    new Source(iterable).destroy().catch(() => undefined)
    if (this.request?.credit || !this.fail({reason: "stream not accepted", mayHaveRun: true}))
      throw errnoError("ENOTSUP", "only a handler can answer with a stream, and only to stream()")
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
