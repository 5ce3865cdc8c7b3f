import {after, now, type Timer} from "../../platform/node/clock.js"
import {asError, errnoError} from "../../util/errors.js"
import {resolveAll} from "./resolve.js"
import type {NameWatch} from "../transport.js"

/** However often it is asked to, it leaves this long between lookups. */
const SHORTEST_GAP = 100

/** Looks a name up again and again, one lookup at a time. */
export class NameWatcher implements NameWatch {
  readonly #host: string
  readonly #interval: number
  readonly #onLookup: (result: string[] | Error) => void
  #state: "waiting" | "looking" | "looking, and again" | "stopped" = "waiting"
  #timer: Timer | undefined
  #lastLookupAt = -Infinity
  #failures = 0

  /** `onLookup` gets at least one IP address, or an error. */
  constructor(host: string, interval: number, onLookup: (result: string[] | Error) => void) {
    this.#host = host
    this.#interval = interval
    this.#onLookup = onLookup
  }

  refresh(): void {
    if (this.#state === "looking") this.#state = "looking, and again"
    if (this.#state !== "waiting") return
    const wait = this.#lastLookupAt + SHORTEST_GAP - now()
    if (wait > 0) this.#lookUpAfter(wait)
    else this.#lookUp()
  }

  stop(): void {
    this.#state = "stopped"
    this.#timer?.cancel()
  }

  #lookUpAfter(delay: number): void {
    this.#timer?.cancel()
    this.#timer = after(delay, this.#lookUp.bind(this))
  }

  #lookUp(): void {
    this.#timer?.cancel()
    this.#state = "looking"
    this.#lastLookupAt = now()
    void resolveAll(this.#host)
      .then(
        found =>
          found.length > 0 ? found : errnoError("EHOSTUNREACH", `"${this.#host}" has no address`),
        asError,
      )
      .then(this.#onResult.bind(this))
  }

  /** After a failure it tries again sooner, doubling the wait up to the interval. */
  #onResult(result: string[] | Error): void {
    if (this.#state === "stopped") return
    this.#failures = Array.isArray(result) ? 0 : this.#failures + 1
    const isUrgent = this.#failures > 0 || this.#state === "looking, and again"
    this.#state = "waiting"
    this.#lookUpAfter(
      Math.min(isUrgent ? SHORTEST_GAP * 2 ** this.#failures : Infinity, this.#interval),
    )
    this.#onLookup(result)
  }
}
