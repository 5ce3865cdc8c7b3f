import type {Peer} from "../../pipes/peer.js"
import type {Sender} from "../../pipes/pipe.js"
import type {ServiceHost} from "../host.js"
import {ServedClient} from "./served-client.js"

/** The largest fraction of `concurrency` that is reserved for idle clients. */
const RESERVED_FRACTION = 0.1

/** Tracks each client's running handlers, and decides whether it may start another. */
export class HandlerSlots {
  readonly #host: ServiceHost
  readonly #clients = new Map<Sender, ServedClient>()
  /** The connected peers that have a handler running. */
  readonly #busyPeers = new Set<Peer>()
  readonly #reserve: number
  readonly #onIdle: (sender: Sender) => void

  /** `onIdle` is called when a client's last handler has ended. */
  constructor(host: ServiceHost, concurrency: number, onIdle: (sender: Sender) => void) {
    this.#host = host
    this.#onIdle = onIdle
    const reserve = Math.min(Math.ceil(RESERVED_FRACTION * concurrency), concurrency - 1)
    this.#reserve = reserve === Infinity ? 0 : reserve
  }

  /**
   * Round robin is not enough: one client's slow requests could fill every handler slot, and the
   * next client would wait for one to end. So one slot is reserved for each idle client, up to a
   * limit.
   */
  hasUnreservedSlot(freeSlots: number): boolean {
    return (
      freeSlots > Math.min(this.#reserve, this.#host.registry.peers.size - this.#busyPeers.size)
    )
  }

  mayStart({peer}: Sender, freeSlots: number): boolean {
    if (this.hasUnreservedSlot(freeSlots)) return true
    return this.#host.registry.peers.has(peer) && !this.#busyPeers.has(peer)
  }

  /** Those that have a handler running. */
  get senders(): Iterable<Sender> {
    return this.#clients.keys()
  }

  isBusy(peer: Peer): boolean {
    return this.#busyPeers.has(peer)
  }

  acquire(sender: Sender): ServedClient {
    let client = this.#clients.get(sender)
    if (client === undefined) {
      this.#clients.set(sender, (client = new ServedClient(this.#host, sender)))
      if (this.#host.registry.peers.has(sender.peer)) this.#busyPeers.add(sender.peer)
    }
    client.running++
    return client
  }

  release(client: ServedClient): void {
    if (--client.running > 0) return
    client.cancelGracePeriod()
    this.#clients.delete(client.sender)
    this.#busyPeers.delete(client.sender.peer)
    this.#onIdle(client.sender)
  }

  disconnected({peer}: Sender): void {
    this.#busyPeers.delete(peer)
  }

  revoke(matches: (sender: Sender) => boolean): void {
    for (const [sender, client] of this.#clients) if (matches(sender)) client.revoke()
  }

  /**
   * Aborts the handlers of clients that cannot be answered. Their abort listeners run from here.
   */
  abortIfUnreachable(): void {
    for (const client of this.#clients.values()) client.abortIfUnreachable()
  }
}
