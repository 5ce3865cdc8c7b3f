import type {Peer} from "../core/pipes/peer.js"
import {createTracer} from "../platform/node/tracing.js"

/** What the subscribers of a tracing channel get. */
export interface TraceContext {
  readonly socket: object
  readonly frames: unknown
  /** Neither is there for `consume`. */
  readonly method?: string | undefined
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** For a call, the peer of its latest attempt. */
  peer: Peer | undefined
}

export const requestTracer = createTracer("purezmq:request")
const handlerTracer = createTracer("purezmq:handle")

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function"
}

/** Wraps a handler of `serve` or `consume`. While nobody subscribes, it only passes each call on. */
export function traced<F, C extends Pick<TraceContext, "peer" | "method" | "headers">>(
  socket: object,
  handler: (frames: F, from: C) => unknown,
): (frames: F, from: C) => unknown {
  return (frames, from) => {
    if (!handlerTracer.isActive) return handler(frames, from)
    const {peer, method, headers} = from
    const context: TraceContext = {socket, frames, peer, method, headers}
    let outcome!: () => unknown
    const traced = handlerTracer.trace(context, () => {
      try {
        const returned = handler(frames, from)
        // It is awaited twice, and a query builder would run each time.
        const result = isThenable(returned) ? Promise.resolve(returned) : returned
        outcome = () => result
      } catch (error) {
        outcome = () => {
          throw error
        }
      }
      return (async () => await outcome())()
    })
    // The subscribers only look on. A reply that came later could have had its buffer reused.
    traced.catch(() => undefined)
    return outcome()
  }
}
