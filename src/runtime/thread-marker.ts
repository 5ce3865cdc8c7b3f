import * as threads from "node:worker_threads"
import {IS_NODE} from "./host.js"

/**
 * A mark that every thread of the process can see at once, whichever of them started first and
 * whether or not the one that made it is busy. It goes when its thread does.
 *
 * The mark is membership of a BroadcastChannel. No documented call says whether a channel has other
 * members, but the port behind it does whenever it posts. So that is tried out before it is trusted.
 */
export class ThreadMarker {
  static #works: boolean | undefined
  readonly #channel: threads.BroadcastChannel

  static get works(): boolean {
    return (ThreadMarker.#works ??= IS_NODE && ThreadMarker.#tryOut())
  }

  /** Another thread that is looking at the same moment can make this wrongly true, never false. */
  static isMarked(name: string): boolean {
    const looker = new ThreadMarker(name)
    const found = looker.hasOtherMembers
    looker.leave()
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

  static #tryOut(): boolean {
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
