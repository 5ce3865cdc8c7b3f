import {getEnvironmentData, isMainThread, setEnvironmentData} from "node:worker_threads"

/**
 * A count that a thread shares with the workers it starts afterwards, and they with theirs.
 * Unlike a broadcast it can be read at once, which a decision about security needs.
 */
export function sharedCounter(name: string): Int32Array {
  const inherited: unknown = getEnvironmentData(name)
  if (inherited instanceof Int32Array) return inherited
  // Electron's renderer may have no SharedArrayBuffer, and then has no workers to share it with.
  if (typeof SharedArrayBuffer === "undefined") return new Int32Array(1)
  const counter = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
  setEnvironmentData(name, counter)
  return counter
}

/** False in a worker whose parent had no such counter: its siblings then each have their own. */
export function canShareCounter(name: string): boolean {
  return isMainThread || getEnvironmentData(name) instanceof Int32Array
}
