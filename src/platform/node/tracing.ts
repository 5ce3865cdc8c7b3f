/** What lets a program follow its calls: tracing channels, and async context. */
import {AsyncResource} from "node:async_hooks"
import diagnostics from "node:diagnostics_channel"

export interface Tracer {
  readonly isActive: boolean
  trace<T>(context: object, run: () => Promise<T>): Promise<T>
}

export function createTracer(name: string): Tracer {
  const channel = diagnostics.tracingChannel(name)
  return {
    get isActive() {
      // eslint-disable-next-line @typescript-eslint/no-unnecessary-boolean-literal-compare -- other runtimes may lack it
      return channel.hasSubscribers === true
    },
    trace: <T>(context: object, run: () => Promise<T>) => channel.tracePromise(run, context),
  }
}

/**
 * Returns a function that runs each call in an async context of its own, derived from the present one.
 * So what one call sets with `AsyncLocalStorage#enterWith`, no other sees.
 */
export function isolatingRunner(): (call: () => void) => void {
  const parent = new AsyncResource("purezmq")
  return call => {
    parent.runInAsyncScope(() => {
      new AsyncResource("purezmq.handler").runInAsyncScope(call)
    })
  }
}
