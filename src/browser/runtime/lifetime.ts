/** We cannot keep a page alive. This stands for `exit`, `keep-alive`, `stalls`, `async-context` and `tracing`. */
import {isPageShown, onPageState} from "../page-lifecycle.js"

const noop = (): undefined => undefined

/** A page that is being left may get no further turn, so writes must not wait for one. */
export const atExit = (action: () => void): (() => void) => onPageState("leaving", action)
export const isExiting = (): boolean => !isPageShown()

export const holdProcess = noop
export const releaseProcess = noop
export const watchForUnsent = (): (() => void) => noop

export const holdProcessFor = <T>(lingering: Promise<T>): Promise<T> => lingering
export const awaitLinger = holdProcessFor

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
