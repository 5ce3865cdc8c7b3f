import {checkSize, fitsSizeLimits} from "../../pipes/frames.js"
import type {Cancellable} from "../../pipes/incoming-calls.js"
import type {Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {inMicrotask} from "../../runtime/clock.js"
import {pace} from "../../runtime/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {errnoError, isError} from "../../util/errors.js"
import {type CallFailure, failure} from "../../zmtp/extension.js"
import {failureFor} from "../service-error.js"
import type {ServiceHost} from "../host.js"
import {toFrames} from "../../pipes/message.js"
import type {ServedClient} from "./served-client.js"
import type {HandlerSlots} from "./handler-slots.js"
import type {Job} from "./handler-loop.js"
import {countDropped} from "../../pipes/counters.js"

export interface Service {
  readonly host: ServiceHost
  readonly handler: (frames: Buffer[], call: {peer: Peer; signal: AbortSignal}) => unknown
  readonly slots: HandlerSlots
}

/** One request, from its handler's call to its answer. */
export class ServedRequest implements Job, Cancellable {
  readonly frames: Buffer[]
  readonly #envelope: Buffer[]
  readonly #service: Service
  readonly #client: ServedClient
  /** Its number, if it is a call of a peer that has the extension. */
  readonly #call: number | undefined
  #controller: AbortController | undefined
  /** Set when the caller has given it up. */
  #cancellation: Error | undefined
  #isOver = false

  constructor(
    service: Service,
    sender: Sender,
    envelope: Buffer[],
    body: Buffer[],
    call: number | undefined,
  ) {
    this.frames = body
    this.#envelope = envelope
    this.#service = service
    this.#client = service.slots.acquire(sender)
    this.#call = call
    if (call !== undefined) sender.extension?.calls.onStart(call, this)
  }

  /** Made on demand: a signal costs more than all the rest of a call. */
  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController()
      if (this.#cancellation) this.#controller.abort(this.#cancellation)
      else if (!this.#isOver) this.#client.addController(this.#controller)
    }
    return this.#controller.signal
  }

  invoke(): unknown {
    const {handler} = this.#service
    return handler(this.frames, new CallContext(this.#client.sender.peer, this))
  }

  cancel(): void {
    if (this.#cancellation) return
    const reason = (this.#cancellation = errnoError(
      "EHOSTUNREACH",
      "the caller has given the call up",
    ))
    inMicrotask(() => this.#controller?.abort(reason))
  }

  onResult(answer: unknown): void {
    if (answer === undefined) return
    const {options, counters} = this.#service.host
    const body = toFrames(answer)
    checkSize(body, options)
    // A message cannot have no frames, and the client is waiting for one.
    const reply = [...this.#envelope, ...(body.length > 0 ? body : [EMPTY])]
    const pipe = this.#route
    counters.sent++
    // The client controls the envelope, so if it makes the reply too large we drop, and do not
    // throw.
    if (pipe !== undefined && fitsSizeLimits(reply, options.maxMessageSize)) pipe.write(reply)
    else countDropped(counters, "the reply has no way to its client, or is too large")
    void pace(sizeOf(body))
  }

  /** Node's own functions throw an AbortError, with the signal's reason as its cause. */
  isCancellation(error: unknown): boolean {
    return [this.#cancellation, this.#client.unreachableError].some(
      reason =>
        reason !== undefined && (error === reason || (isError(error) && error.cause === reason)),
    )
  }

  passToCaller(error: unknown): boolean {
    const meant = this.#call === undefined ? undefined : failureFor(error)
    if (meant) this.#fail(meant)
    return meant !== undefined
  }

  onUnhandled(): void {
    this.#fail(failure("handler failed"))
  }

  end(): void {
    this.#isOver = true
    if (this.#controller !== undefined) this.#client.removeController(this.#controller)
    if (this.#call !== undefined) this.#client.sender.extension?.calls.onEnd(this.#call, this)
    this.#service.slots.release(this.#client)
  }

  get #route(): Pipe | undefined {
    return this.#cancellation ? undefined : this.#client.route
  }

  #fail(details: CallFailure): void {
    if (this.#call !== undefined)
      this.#route?.sendCommand({name: "FAIL", call: this.#call, ...details})
  }
}

/** A request that has waited too long to be run, and goes straight to `onError`. */
export class RefusedRequest extends ServedRequest {
  override invoke(): never {
    throw errnoError("EBUSY", "the request has waited longer than maxWait")
  }
}

/** The handler's second argument. It hides the rest of the ServedRequest. */
class CallContext {
  readonly peer: Peer
  readonly #request: ServedRequest

  constructor(peer: Peer, request: ServedRequest) {
    this.peer = peer
    this.#request = request
  }

  get signal(): AbortSignal {
    return this.#request.signal
  }
}
