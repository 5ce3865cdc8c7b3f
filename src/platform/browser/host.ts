export const IS_NODE = false
export const IS_WINDOWS = false
export const isIoThread = false

export function isSwitchedOn(): boolean {
  return false
}

export function markUntransferable(): void {
  // Each message has a buffer of its own, so there is no other frame in it to protect.
}

export function assertCanOpenFiles(): void {
  // A page has none.
}

export function emitWarning(message: string, details?: {code: string}): void {
  console.warn(`purezmq: ${details ? `[${details.code}] ` : ""}${message}`)
}

export const debugLog = undefined
