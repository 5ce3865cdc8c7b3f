import {inMicrotask} from "../platform/node/clock.js"
import {Ring} from "../util/ring.js"

/** Beyond this many, the program is in a loop that does not yield, and they must not pile up. */
const MAX_DEFERRED = 10_000

/** Runs send callbacks in order, normally after `send` has returned. */
export class Callbacks {
  readonly #calls = new Ring<() => void>()
  #isScheduled = false
  #isRunning = false

  /** Waiting for `ready` lets the event loop turn when each callback sends again. */
  add(call: () => void, ready: Promise<void>): void {
    this.#calls.push(call)
    if (this.#isScheduled) return
    this.#isScheduled = true
    void ready.then(() => {
      this.#isScheduled = false
      this.#run()
    })
  }

  /** Makes the calls now if there are too many. Version 5 makes them all inside `send`. */
  runIfFull(): void {
    if (this.#calls.length >= MAX_DEFERRED && !this.#isRunning) this.#run()
  }

  #run(): void {
    this.#isRunning = true
    // Those that are added meanwhile wait for their own `ready`.
    for (let left = this.#calls.length; left > 0; left--) {
      try {
        this.#calls.shift()?.()
      } catch (error) {
        throwSoon(error)
      }
    }
    this.#isRunning = false
  }
}

/** Makes it an ordinary uncaught exception, without cutting our own work short. */
export function throwSoon(error: unknown): void {
  inMicrotask(() => {
    throw error
  })
}
