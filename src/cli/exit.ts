import {say} from "./output.js"

export const EXIT = {
  failed: 1,
  usage: 2,
  /** Nothing answered, or not in time. */
  unreachable: 3,
  /** Something answered, and the handshake with it failed. */
  refused: 4,
  /** These two are what a shell reports for SIGINT and SIGPIPE. */
  interrupted: 130,
  readerGone: 141,
} as const

/** A failure with an exit code of its own. Any other error exits with `EXIT.failed`. */
export class Failure extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message)
  }
}

export function usageError(message: string): Failure {
  return new Failure(EXIT.usage, message)
}

export function warn(message: string): void {
  say(`purezmq: warning: ${message}`)
}

/** Says which flag an error is about. A Failure is in the command's own words already. */
export async function withFlagInErrors<T>(flag: string, action: Promise<T>): Promise<T> {
  try {
    return await action
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(EXIT.failed, `${flag}: ${describe(error)}`)
  }
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code
}

/** The library keeps zeromq.js's terse messages, and gives the specifics as their cause. */
export function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error)
  const where = "address" in error && typeof error.address === "string" ? `${error.address}: ` : ""
  // Its cause advises an option that the command does not have.
  if (codeOf(error) === "EADDRINUSE") return where + error.message
  return (
    where +
    (error.cause instanceof Error ? `${error.message} (${error.cause.message})` : error.message)
  )
}

/** Reports an endpoint that can never work as the usage error that it is. */
export async function checkingUsage<T>(action: () => T | Promise<T>): Promise<T> {
  try {
    return await action()
  } catch (error) {
    const isMalformed = ["EINVAL", "EPROTONOSUPPORT", "ENAMETOOLONG"].includes(codeOf(error) ?? "")
    throw isMalformed ? usageError(describe(error)) : error
  }
}
