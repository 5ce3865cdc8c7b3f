import type {Peer} from "../../pipes/peer.js"
import type {Sender} from "../../pipes/pipe.js"
import type {ServiceHost} from "../host.js"
import {ServedClient} from "./served-client.js"

/** The part of `concurrency` that can be kept for the peers that have nothing running. */
const RESERVE = 0.1

/** Who has handlers running, and who may have another. */
export class HandlerSlots {
  readonly #host: ServiceHost
  readonly #callers = new Map<Sender, ServedClient>()
  /** The connected peers among them. */
  readonly #busyPeers = new Set<Peer>()
  readonly #reserve: number
  readonly #onIdle: (sender: Sender) => void

  /** `onIdle` is told when a caller's last handler has ended. */
  constructor(host: ServiceHost, concurrency: number, onIdle: (sender: Sender) => void) {
    this.#host = host
    this.#onIdle = onIdle
    const reserve = Math.min(Math.ceil(RESERVE * concurrency), concurrency - 1)
    this.#reserve = reserve === Infinity ? 0 : reserve
  }

  /**
   * Taking turns is not enough: a flood of slow requests would soon hold every place, and the next
   * client would wait for one to end. So the last few are kept, one for each peer that has none.
   */
  hasUnreservedSlot(vacancies: number): boolean {
    return (
      vacancies > Math.min(this.#reserve, this.#host.registry.peers.size - this.#busyPeers.size)
    )
  }

  mayStart({peer}: Sender, vacancies: number): boolean {
    if (this.hasUnreservedSlot(vacancies)) return true
    return this.#host.registry.peers.has(peer) && !this.#busyPeers.has(peer)
  }

  enter(sender: Sender): ServedClient {
    let caller = this.#callers.get(sender)
    if (caller === undefined) {
      this.#callers.set(sender, (caller = new ServedClient(this.#host, sender)))
      if (this.#host.registry.peers.has(sender.peer)) this.#busyPeers.add(sender.peer)
    }
    caller.running++
    return caller
  }

  leave(caller: ServedClient): void {
    if (--caller.running > 0) return
    caller.stopWaiting()
    this.#callers.delete(caller.sender)
    this.#busyPeers.delete(caller.sender.peer)
    this.#onIdle(caller.sender)
  }

  disconnected({peer}: Sender): void {
    this.#busyPeers.delete(peer)
  }

  revoke(matches: (sender: Sender) => boolean): void {
    for (const [sender, caller] of this.#callers) if (matches(sender)) caller.revoke()
  }

  /** Runs the program's code. */
  review(): void {
    for (const caller of this.#callers.values()) caller.review()
  }
}
