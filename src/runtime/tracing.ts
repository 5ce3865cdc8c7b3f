/** The tracing channels. A page has the stubs in `browser/runtime/lifetime.ts`. */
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
