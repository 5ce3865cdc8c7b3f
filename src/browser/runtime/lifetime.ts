/** A page lives until it is closed, whatever we do. This stands for `exit`, `keep-alive`, `stalls`, `async-context` and `tracing`. */

const noop = (): undefined => undefined

export const atExit = (): (() => void) => noop
export const isExiting = (): boolean => false

export const holdProcess = noop
export const releaseProcess = noop
export const watchForUnsent = (): (() => void) => noop

export async function holdProcessFor(lingering: Promise<unknown>): Promise<void> {
  await lingering
}

/** The browser answers a server's pings itself, so a busy page misses no heartbeats. */
export const watchForStalls = (): (() => void) => noop
export const recentStall = noop

/** A page has no async context. */
export const isolatingRunner =
  () =>
  (call: () => void): void => {
    call()
  }

/** Nor has it anything to trace with. */
export const createTracer = (): {isActive: false} => ({isActive: false})
