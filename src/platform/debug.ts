/**
 * The log of `NODE_DEBUG=purezmq`. When it is off `debug` is undefined, so `debug?.(…)` does not even
 * build its text. No line may hold a secret or any part of a message.
 */
import {debugLog} from "./node/host.js"

/** A socket is known by its counters, the one object that every layer has of it. */
interface Subject {
  readonly dropped: number
}

const labels = new WeakMap<Subject, string>()
let write = debugLog

export const debug =
  debugLog &&
  ((socket: Subject, text: string): void => {
    // A peer chooses parts of some reasons, and must not be able to forge a line.
    write?.(`${labelOf(socket)} ${text.replace(/\p{C}/gu, "?")}`)
  })

export function labelOf(socket: Subject): string {
  return labels.get(socket) ?? ""
}

export function setLabel(socket: Subject, label: string): void {
  if (debug) labels.set(socket, label)
}

/** For the I/O thread, whose own standard error would lose its last lines at an exit. */
export function redirectDebugLog(to: (line: string) => void): void {
  write = to
}
