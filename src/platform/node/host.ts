/** What the library asks of the JavaScript host. */

import {closeSync, openSync} from "node:fs"
import {devNull} from "node:os"
import {debuglog} from "node:util"
import {markAsUntransferable} from "node:worker_threads"

/** Bun and Deno have Node's documented interfaces for the most part, and little beyond them. */
export const IS_NODE = !("bun" in process.versions || "deno" in process.versions)

export const IS_WINDOWS = process.platform === "win32"

/** True in the thread behind `background`, where none of the program's code can block the loop. */
export let isIoThread = false

export function becomeIoThread(): void {
  isIoThread = true
}

export function isSwitchedOn(variable: `PUREZMQ_${string}`): boolean {
  return process.env[variable] === "1"
}

/** Marks a buffer as untransferable. The I/O thread skips this: no user code sees its frames. */
export function markUntransferable(buffer: ArrayBufferLike): void {
  if (IS_NODE && !isIoThread) markAsUntransferable(buffer)
}

/**
 * Throws if the process is short of file descriptors. Call it before loading a package: if Node 20 has
 * none for its package.json, it takes the package for missing, and remembers that for good.
 */
export function assertCanOpenFiles(count = 1): void {
  const opened: number[] = []
  try {
    while (opened.length < count) opened.push(openSync(devNull, "r"))
  } catch (error) {
    const {code} = error as NodeJS.ErrnoException
    if (code === "EMFILE" || code === "ENFILE") throw error
  } finally {
    for (const descriptor of opened) closeSync(descriptor)
  }
}

export function emitWarning(message: string, details?: {type: string; code: string}): void {
  process.emitWarning(message, details)
}

const logger = debuglog("purezmq")

/** Undefined unless `NODE_DEBUG` names this package. */
export const debugLog = logger.enabled
  ? (line: string): void => {
      logger("%s", line)
    }
  : undefined
