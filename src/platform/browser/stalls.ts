/** The browser answers a server's pings itself, so a busy page misses no heartbeats. */
export const recentStall = (): undefined => undefined
export const watchForStalls = (): (() => void) => recentStall
