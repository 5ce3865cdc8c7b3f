import {emitWarning} from "./host.js"

export type WarningCode = `PUREZMQ_${string}`

export interface Warning {
  readonly code: WarningCode
  readonly message: string
  /** Only the first of this code is shown. */
  readonly isOnce: boolean
}

const emittedCodes = new Set<string>()
let deliver = ({code, message}: Warning): void => {
  emitWarning(message, {type: "ZeroMQWarning", code})
}

export function warn(code: WarningCode, message: string): void {
  raise({code, message, isOnce: false})
}

export function warnOnce(code: WarningCode, message: string): void {
  raise({code, message, isOnce: true})
}

export function warnOfIgnoredOption(message: string): void {
  warn("PUREZMQ_OPTION_IGNORED", message)
}

export function raise(warning: Warning): void {
  if (warning.isOnce && emittedCodes.has(warning.code)) return
  emittedCodes.add(warning.code)
  deliver(warning)
}

/** For the I/O thread, whose own warnings the program would not see. */
export function redirectWarnings(to: (warning: Warning) => void): void {
  deliver = to
}
