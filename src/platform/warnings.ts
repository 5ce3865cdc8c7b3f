import {emitWarning} from "./node/host.js"

type WarningCode = `PUREZMQ_${string}`

export interface Warning {
  readonly code: WarningCode
  readonly message: string
  /** If set, only the first warning with this code and subject is shown. */
  readonly subject?: string
}

/** For a warning that quotes an error, whose text a peer may have chosen. */
export const MAX_WARNING_LENGTH = 2000

/** For each code. A peer may be able to make every subject a new one. */
const MAX_SUBJECTS = 16

const subjectsByCode = new Map<WarningCode, Set<string>>()
let deliver = ({code, message}: Warning): void => {
  emitWarning(message, {type: "ZeroMQWarning", code})
}

export function warn(code: WarningCode, message: string): void {
  raise({code, message})
}

export function warnOnce(code: WarningCode, message: string, subject = ""): void {
  raise({code, message, subject})
}

export function warnOfIgnoredOption(message: string): void {
  warn("PUREZMQ_OPTION_IGNORED", message)
}

export function raise(warning: Warning): void {
  const {code, subject} = warning
  if (subject !== undefined) {
    const subjects = subjectsByCode.get(code) ?? new Set()
    if (subjects.has(subject) || subjects.size >= MAX_SUBJECTS) return
    subjectsByCode.set(code, subjects.add(subject))
  }
  deliver(warning)
}

/** For the I/O thread, whose own warnings the program would not see. */
export function redirectWarnings(to: (warning: Warning) => void): void {
  deliver = to
}
