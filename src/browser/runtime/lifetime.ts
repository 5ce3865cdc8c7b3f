/** A page lives until it is closed, whatever we do. This stands for `exit`, `keep-alive`, `stalls` and `async-context`. */

const nothing = (): undefined => undefined

export const atExit = (): (() => void) => nothing
export const isExiting = (): boolean => false

export const holdProcess = nothing
export const releaseProcess = nothing
export const watchForUnsent = (): (() => void) => nothing

export async function holdProcessFor(lingering: Promise<unknown>): Promise<void> {
  await lingering
}

/** The browser answers a server's pings itself, so a busy page neglects nobody. */
export const watchForStalls = (): (() => void) => nothing
export const recentStall = nothing

/** A page has no async context. */
export const isolatingRunner =
  () =>
  (call: () => void): void => {
    call()
  }
