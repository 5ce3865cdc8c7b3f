import type {Peer} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {MessageMapper, ServiceHost} from "../host.js"
import {traced} from "../tracing.js"
import {HandlerLoop} from "./handler-loop.js"
import {type HandlerSettings, checkHandlerOptions} from "./handler-options.js"
import {countDropped} from "../../pipes/counters.js"

interface Received {
  readonly frames: unknown
  readonly peer: Peer
}

type Handler = (frames: unknown, from: {peer: Peer}) => unknown

/** `mapMessage` shapes a message as `receiveFrom` would on this socket type. */
export function consume(
  socket: object,
  host: ServiceHost,
  mapMessage: MessageMapper<Received>,
  handler: unknown,
  options: unknown,
): Promise<void> {
  const settings = checkHandlerOptions(host, handler, options, "consume")
  return new Consumer(host, mapMessage, traced(socket, handler as Handler), settings).run()
}

class Consumer extends HandlerLoop {
  readonly #mapMessage: MessageMapper<Received>
  readonly #handler: Handler
  /** How many handlers are running for each peer. */
  readonly #running = new Map<Peer, number>()
  /** The socket's count of received messages when we last asked for one. */
  #countBefore = 0
  /**
   * The peer that was revoked after its message was dequeued, but before the handler was called.
   */
  #revoked: Peer | undefined

  constructor(
    host: ServiceHost,
    mapMessage: MessageMapper<Received>,
    handler: Handler,
    settings: HandlerSettings,
  ) {
    super(host, settings)
    this.#mapMessage = mapMessage
    this.#handler = handler
  }

  /** Its message may have been dequeued, with its handler yet to be called. */
  senders(): Sender[] {
    const {pattern, counters} = this.host
    return counters.received > this.#countBefore && pattern.sender ? [pattern.sender] : []
  }

  revoked(matches: (sender: Sender) => boolean): void {
    for (const sender of this.senders()) if (matches(sender)) this.#revoked = sender.peer
  }

  protected async step(): Promise<void> {
    const {host} = this
    try {
      while (this.freeSlots > 0) this.#handle(await this.#receive())
    } catch (error) {
      if (!host.isClosed && !this.settings.signal?.aborted) throw error
      return
    }
    await this.sleep()
  }

  protected isHandling({sender}: Pipe): boolean {
    return sender !== undefined && this.#running.has(sender.peer)
  }

  /** Waits indefinitely: `receiveTimeout` does not apply to `consume`. */
  #receive(): Promise<Received> {
    this.#countBefore = this.host.counters.received
    this.#revoked = undefined
    this.loop.beforeReceive()
    return this.host.receive(this.#mapMessage, this.settings.signal, -1)
  }

  #handle({frames, peer}: Received): void {
    const handler = this.#handler
    if (peer === this.#revoked) {
      countDropped(this.host.counters, "its sender has been revoked")
      this.#abandonRequest()
      return
    }
    this.#count(peer, 1)
    const end = (hasFailed: boolean): void => {
      this.#count(peer, -1)
      if (hasFailed) this.#abandonRequest()
    }
    this.start({frames, invoke: () => handler(frames, {peer}), end})
  }

  #count(peer: Peer, change: number): void {
    const count = (this.#running.get(peer) ?? 0) + change
    if (count > 0) this.#running.set(peer, count)
    else this.#running.delete(peer)
  }

  /** A Reply would wait for ever for the answer that its handler failed to send. */
  #abandonRequest(): void {
    if (this.host.traits.name === "REP") this.host.pattern.abandon?.()
  }
}
