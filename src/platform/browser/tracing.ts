/** A page has no tracing channels, and no async context. */
export const createTracer = (): {isActive: false} => ({isActive: false})

export const isolatingRunner =
  () =>
  (call: () => void): void => {
    call()
  }
