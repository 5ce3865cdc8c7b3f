import type {Peer} from "../../pipes/peer.js"
import type {Sender} from "../../pipes/pipe.js"
import type {AbortOptions} from "../../util/abort.js"
import {coreOf} from "../../sockets/core-access.js"
import {HandlerLoop} from "./handler-loop.js"
import {type HandlerSettings, checkHandlerOptions} from "./handler-options.js"

interface Received {
  readonly frames: unknown
  readonly peer: Peer
}

/** A socket. Each type has its own way to present a message. */
interface Source {
  receiveFrom(options: AbortOptions): Promise<Received>
}

type Handler = (frames: unknown, from: {peer: Peer}) => unknown

export function consume(socket: object, handler: unknown, options: unknown): Promise<void> {
  const core = coreOf(socket)
  const terms = checkHandlerOptions(core, handler, options, 1)
  return new Consumer(socket as Source, handler as Handler, terms).run()
}

class Consumer extends HandlerLoop {
  readonly #source: Source
  readonly #handler: Handler
  /** The socket's count of received messages when we last asked for one. */
  #countBefore = 0
  /** Who was revoked while a message of theirs was on its way from the queue to the handler. */
  #revoked: Peer | undefined

  constructor(source: Source, handler: Handler, terms: HandlerSettings) {
    super(coreOf(source), terms)
    this.#source = source
    this.#handler = handler
  }

  revoked(matches: (sender: Sender) => boolean): void {
    const {pattern, counters} = this.core
    const {sender} = pattern
    if (counters.received > this.#countBefore && sender && matches(sender))
      this.#revoked = sender.peer
  }

  protected async step(): Promise<void> {
    const {core} = this
    try {
      while (this.vacancies > 0) this.#handle(await this.#receive())
    } catch (error) {
      if (core.closing === undefined && !this.terms.signal?.aborted) throw error
      return
    }
    await this.sleep()
  }

  /** Silence is no failure here, so `receiveTimeout` is set aside for the call. */
  #receive(): Promise<Received> {
    const {options, counters} = this.core
    const {receiveTimeout} = options
    this.#countBefore = counters.received
    this.#revoked = undefined
    options.receiveTimeout = -1
    try {
      return this.#source.receiveFrom(this.terms)
    } finally {
      options.receiveTimeout = receiveTimeout
    }
  }

  #handle({frames, peer}: Received): void {
    const handler = this.#handler
    if (peer === this.#revoked) {
      this.core.counters.dropped++
      this.#end(true)
    } else {
      this.start({frames, invoke: () => handler(frames, {peer}), end: this.#end})
    }
  }

  /** A Reply would wait for ever for the answer that its handler failed to send. */
  readonly #end = (hasFailed: boolean): void => {
    if (hasFailed && this.core.traits.name === "REP") this.core.pattern.abandon?.()
  }
}
