import {after, now, type Timer} from "../../platform/node/clock.js"
import {errnoError, isError} from "../../util/errors.js"
import {isIPv6} from "./address.js"
import {resolve} from "./resolve.js"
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
  #addresses: string[] = []
  #cancelLookup: (() => void) | undefined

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
    this.#cancelLookup?.()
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
    this.#cancelLookup = resolve(this.#host, 0, result => {
      if (isError(result)) this.#onResult(result)
      else if (result.length > 0) this.#complete(result)
      else this.#onResult(errnoError("EHOSTUNREACH", `"${this.#host}" has no address`))
    })
  }

  /**
   * A lookup asks for IPv4 and IPv6 apart, and counts as a success if either is answered. So if all the
   * addresses of one family seem to have gone, it takes an answer about that family to believe it.
   */
  #complete(found: string[]): void {
    const missing = this.#addresses.filter(old => !found.some(ip => isIPv6(ip) === isIPv6(old)))
    if (missing.length === 0) {
      this.#onResult(found)
      return
    }
    this.#cancelLookup = resolve(this.#host, isIPv6(missing[0]) ? 6 : 4, result => {
      const hasNone = "code" in result && result.code === "ENOTFOUND"
      this.#onResult([...found, ...(isError(result) ? (hasNone ? [] : missing) : result)])
    })
  }

  /** After a failure it tries again sooner, doubling the wait up to the interval. */
  #onResult(result: string[] | Error): void {
    if (Array.isArray(result)) this.#addresses = result
    this.#failures = Array.isArray(result) ? 0 : this.#failures + 1
    const isUrgent = this.#failures > 0 || this.#state === "looking, and again"
    this.#state = "waiting"
    this.#lookUpAfter(
      Math.min(isUrgent ? SHORTEST_GAP * 2 ** this.#failures : Infinity, this.#interval),
    )
    this.#onLookup(result)
  }
}
