import type {Peer} from "../../pipes/peer.js"
import type {Sender} from "../../pipes/pipe.js"
import type {Present, ServiceHost} from "../host.js"
import {HandlerLoop} from "./handler-loop.js"
import {type HandlerSettings, checkHandlerOptions} from "./handler-options.js"

interface Received {
  readonly frames: unknown
  readonly peer: Peer
}

type Handler = (frames: unknown, from: {peer: Peer}) => unknown

/** `present` gives a message as `receiveFrom` would on this socket type. */
export function consume(
  host: ServiceHost,
  present: Present<Received>,
  handler: unknown,
  options: unknown,
): Promise<void> {
  const terms = checkHandlerOptions(host, handler, options, 1)
  return new Consumer(host, present, handler as Handler, terms).run()
}

class Consumer extends HandlerLoop {
  readonly #present: Present<Received>
  readonly #handler: Handler
  /** The socket's count of received messages when we last asked for one. */
  #countBefore = 0
  /** Who was revoked while a message of theirs was on its way from the queue to the handler. */
  #revoked: Peer | undefined

  constructor(
    host: ServiceHost,
    present: Present<Received>,
    handler: Handler,
    terms: HandlerSettings,
  ) {
    super(host, terms)
    this.#present = present
    this.#handler = handler
  }

  revoked(matches: (sender: Sender) => boolean): void {
    const {pattern, counters} = this.host
    const {sender} = pattern
    if (counters.received > this.#countBefore && sender && matches(sender))
      this.#revoked = sender.peer
  }

  protected async step(): Promise<void> {
    const {host} = this
    try {
      while (this.vacancies > 0) this.#handle(await this.#receive())
    } catch (error) {
      if (!host.isClosed && !this.terms.signal?.aborted) throw error
      return
    }
    await this.sleep()
  }

  /** Silence is no failure here, so `receiveTimeout` does not apply. */
  #receive(): Promise<Received> {
    this.#countBefore = this.host.counters.received
    this.#revoked = undefined
    return this.host.receive(this.#present, this.terms.signal, -1)
  }

  #handle({frames, peer}: Received): void {
    const handler = this.#handler
    if (peer === this.#revoked) {
      this.host.counters.dropped++
      this.#end(true)
    } else {
      this.start({frames, invoke: () => handler(frames, {peer}), end: this.#end})
    }
  }

  /** A Reply would wait for ever for the answer that its handler failed to send. */
  readonly #end = (hasFailed: boolean): void => {
    if (hasFailed && this.host.traits.name === "REP") this.host.pattern.abandon?.()
  }
}
