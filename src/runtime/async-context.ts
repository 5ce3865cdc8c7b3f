import {AsyncResource} from "node:async_hooks"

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
