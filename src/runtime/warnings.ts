import {emitWarning} from "./host.js"

export type WarningCode = `PUREZMQ_${string}`

export function warn(code: WarningCode, message: string): void {
  emitWarning(message, {type: "ZeroMQWarning", code})
}

const emittedCodes = new Set<string>()
let deliver = warn

export function warnOnce(code: WarningCode, message: string): void {
  if (!emittedCodes.has(code)) deliver(code, message)
  emittedCodes.add(code)
}

/** For the I/O thread, whose own warnings the program would not see. */
export function redirectWarnings(to: typeof warn): void {
  deliver = to
}
