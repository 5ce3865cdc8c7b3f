import type {Sender} from "../../pipes/pipe.js"
import type {Core} from "../core.js"
import {Caller} from "./caller.js"

/** The part of `concurrency` that can be kept for the peers that have nothing running. */
const RESERVE = 0.1

/** Who has handlers running, and who may have another. */
export class Callers {
  readonly #core: Core
  readonly #callers = new Map<Sender, Caller>()
  readonly #reserve: number

  constructor(core: Core, concurrency: number) {
    this.#core = core
    const reserve = Math.min(Math.ceil(RESERVE * concurrency), concurrency - 1)
    this.#reserve = reserve === Infinity ? 0 : reserve
  }

  /**
   * Taking turns is not enough: a flood of slow requests would soon hold every place, and the next
   * client would wait for one to end. So the last few are kept, one for each peer that has none.
   */
  mayStart(sender: Sender, vacancies: number): boolean {
    if (vacancies > this.#reserve) return true
    const {peers} = this.#core
    if (peers.has(sender.peer) && !this.#callers.has(sender)) return true
    let idle = peers.size
    for (const {peer} of this.#callers.keys()) if (peers.has(peer)) idle--
    return vacancies > idle
  }

  enter(sender: Sender): Caller {
    let caller = this.#callers.get(sender)
    if (caller === undefined) this.#callers.set(sender, (caller = new Caller(this.#core, sender)))
    caller.running++
    return caller
  }

  leave(caller: Caller): void {
    if (--caller.running > 0) return
    caller.stopWaiting()
    this.#callers.delete(caller.sender)
  }

  expel(matches: (sender: Sender) => boolean): void {
    for (const [sender, caller] of this.#callers) if (matches(sender)) caller.expel()
  }

  /** Runs the program's code. */
  review(): void {
    for (const caller of this.#callers.values()) caller.review()
  }
}
