import * as threads from "node:worker_threads"
import {IS_NODE} from "./host.js"

/**
 * A named flag that every thread of the process can read synchronously, whichever thread started
 * first and even if the one that set it is busy. It is cleared when that thread ends.
 *
 * The flag is membership of a BroadcastChannel. No documented call says whether a channel has other
 * members, but its internal port's `postMessage` does. That is self-tested before it is relied on.
 */
export class ThreadMarker {
  static #works: boolean | undefined
  readonly #channel: threads.BroadcastChannel

  static get works(): boolean {
    return (ThreadMarker.#works ??= IS_NODE && ThreadMarker.#selfTest())
  }

  /** A concurrent check in another thread can cause a false positive, never a false negative. */
  static isMarked(name: string): boolean {
    const probe = new ThreadMarker(name)
    const found = probe.hasOtherMembers
    probe.leave()
    return found
  }

  constructor(name: string) {
    this.#channel = new threads.BroadcastChannel(`purezmq.presence.${name}`).unref()
  }

  get hasOtherMembers(): boolean {
    const key = Object.getOwnPropertySymbols(this.#channel).find(s => s.description === "kHandle")
    const port = Reflect.get(this.#channel, key as symbol) as {postMessage(value: null): unknown}
    return port.postMessage(null) !== false
  }

  /** Takes effect by the end of this turn of the event loop. */
  leave(): void {
    this.#channel.close()
  }

  static #selfTest(): boolean {
    const name = `trial.${Math.random()}`
    let first: ThreadMarker | undefined
    try {
      first = new ThreadMarker(name)
      return !first.hasOtherMembers && ThreadMarker.isMarked(name)
    } catch {
      return false
    } finally {
      first?.leave()
    }
  }
}
