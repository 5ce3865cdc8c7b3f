import {now} from "../../platform/node/clock.js"
import {MAX_WARNING_LENGTH, warn} from "../../platform/warnings.js"
import {asError} from "../../util/errors.js"

// A peer that can make a handler throw must not be able to fill the log with it.
const PER_SECOND = 10

/** Turns what handlers throw into process warnings. */
export class WarningLimiter {
  #windowEnd = -Infinity
  #countInWindow = 0
  #omitted = 0

  add(thrown: unknown): void {
    if (now() >= this.#windowEnd) {
      this.#windowEnd = now() + 1000
      this.#countInWindow = 0
    }
    if (++this.#countInWindow > PER_SECOND) {
      this.#omitted++
      return
    }
    const {stack, message} = asError(thrown)
    const omitted = this.#omitted > 0 ? ` (as did ${this.#omitted} since the last warning)` : ""
    this.#omitted = 0
    const text = `A handler threw${omitted}: ${stack ?? message}`
    warn("PUREZMQ_HANDLER_FAILED", text.slice(0, MAX_WARNING_LENGTH))
  }
}
