import {checkSize, fitsSizeLimits} from "../../pipes/frames.js"
import type {Peer} from "../../pipes/peer.js"
import type {Sender} from "../../pipes/pipe.js"
import {pace} from "../../runtime/pacer.js"
import {EMPTY, sizeOf} from "../../util/bytes.js"
import {isError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"
import {toFrames} from "../../pipes/message.js"
import type {ServedClient} from "./served-client.js"
import type {HandlerSlots} from "./handler-slots.js"
import type {Job} from "./handler-loop.js"
import type {RequestHandler} from "./handler-options.js"

export interface Service {
  readonly host: ServiceHost
  readonly handler: RequestHandler
  readonly slots: HandlerSlots
}

/** One request, from its handler's call to its answer. */
export class ServedRequest implements Job {
  readonly frames: Buffer[]
  readonly #envelope: Buffer[]
  readonly #service: Service
  readonly #client: ServedClient
  #controller: AbortController | undefined
  #isOver = false

  constructor(service: Service, sender: Sender, envelope: Buffer[], body: Buffer[]) {
    this.frames = body
    this.#envelope = envelope
    this.#service = service
    this.#client = service.slots.acquire(sender)
  }

  /** Made on demand: a signal costs more than all the rest of a call. */
  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController()
      if (!this.#isOver) this.#client.addController(this.#controller)
    }
    return this.#controller.signal
  }

  invoke(): unknown {
    const {handler} = this.#service
    return handler(this.frames, new CallContext(this.#client.sender.peer, this))
  }

  onResult(answer: unknown): void {
    if (answer === undefined) return
    const {options, counters} = this.#service.host
    const body = toFrames(answer)
    checkSize(body, options)
    // A message cannot have no frames, and the client is waiting for one.
    const reply = [...this.#envelope, ...(body.length > 0 ? body : [EMPTY])]
    const pipe = this.#client.route
    counters.sent++
    // The client controls the envelope, so if it makes the reply too large we drop, and do not
    // throw.
    if (pipe !== undefined && fitsSizeLimits(reply, options.maxMessageSize)) pipe.write(reply)
    else counters.dropped++
    void pace(sizeOf(body))
  }

  /** Node's own functions throw an AbortError, with the signal's reason as its cause. */
  isCancellation(error: unknown): boolean {
    const {unreachableError} = this.#client
    return (
      unreachableError !== undefined &&
      (error === unreachableError || (isError(error) && error.cause === unreachableError))
    )
  }

  end(): void {
    this.#isOver = true
    if (this.#controller !== undefined) this.#client.removeController(this.#controller)
    this.#service.slots.release(this.#client)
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
