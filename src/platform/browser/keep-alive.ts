/** We cannot keep a page alive. */
const noop = (): undefined => undefined

export const holdProcess = noop
export const releaseProcess = noop
export const watchForUnsent = (): (() => void) => noop

export const holdProcessFor = <T>(lingering: Promise<T>): Promise<T> => lingering
export const awaitLinger = holdProcessFor
