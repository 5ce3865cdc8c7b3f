import type {Peer} from "../../core/pipes/peer.js"
import type {PeerConnection} from "../../core/pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../../core/host.js"
import {traced} from "../tracing.js"
import {checkHandlerOptions, type HandlerSettings} from "./handler-options.js"
import {Intake, type Job} from "./intake.js"

type Handler = (frames: unknown, from: {peer: Peer}) => unknown
type Shape = (frames: Buffer[]) => unknown

/** `shape` presents a message as `receive` would on this socket type. */
export function consume(
  socket: object,
  host: ServiceHost,
  shape: Shape,
  handler: unknown,
  options: unknown,
): Promise<void> {
  const settings = checkHandlerOptions(host, handler, options, "consume")
  if (!host.traits.receives)
    return Promise.reject(errnoError("ENOTSUP", "this socket type cannot receive"))
  return new Consumer(host, shape, traced(socket, handler as Handler), settings).run()
}

class Consumer extends Intake {
  readonly #shape: Shape
  readonly #handler: Handler

  constructor(host: ServiceHost, shape: Shape, handler: Handler, settings: HandlerSettings) {
    super(host, settings)
    this.#shape = shape
    this.#handler = handler
  }

  protected next(): Job | undefined {
    const {io, pattern} = this.host
    const message = this.slots.free > 0 ? io.take() : undefined
    if (message === undefined) return undefined
    const [frames, handler] = [this.#shape(message), this.#handler]
    const {pipe, peer} = pattern.sender as PeerConnection
    return {pipe, frames, invoke: () => handler(frames, {peer}), end: this.#end}
  }

  /** A Reply would wait for ever for the answer that its handler failed to send. */
  readonly #end = (hasThrown: boolean): void => {
    if (hasThrown) this.host.pattern.abandon?.()
  }
}
