import type {DealerPattern} from "../patterns/dealer.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import {after, inMicrotask, type Timer} from "../runtime/clock.js"
import {type PeerWatcher, type ServiceHost, unlessThreadDied} from "../services/host.js"
import type {ServiceCommand} from "../zmtp/extension.js"

/** How long an address that has gone has to answer what it was sent. */
const ANSWER_LIMIT = 10_000

interface Host extends Pick<ServiceHost, "options" | "traits" | "isClosed" | "isDraining"> {
  readonly registry: {isConnected(pipe: Pipe): boolean; workLeft(pipe: Pipe): Work[]}
  onRoom(pipe: Pipe): void
  wakeWaiters(): void
}

/** For a socket that chooses among its peers: moves the work of one that leaves to the others. */
export class HandOver implements PeerWatcher {
  readonly #host: Host
  readonly #pattern: DealerPattern
  /** Connected, and not retired. */
  readonly #active = new Set<Pipe>()
  /** Standby pipes that are not connected. */
  readonly #standby = new Set<Pipe>()
  /** Retired pipes whose address has gone, each with the timer that ends it. */
  readonly #gone = new Map<Pipe, Timer>()

  constructor(host: Host, pattern: DealerPattern) {
    this.#host = host
    this.#pattern = pattern
  }

  attached(pipe: Pipe): void {
    if (!pipe.setup.standby) return
    this.#standby.add(pipe)
    this.#updateStandby()
  }

  connected({pipe}: Sender): void {
    this.#active.add(pipe)
    if (this.#standby.delete(pipe)) this.#setEligible(pipe, true)
    this.#updateStandby()
  }

  disconnected({pipe}: Sender): void {
    const wasActive = this.#active.delete(pipe)
    if (wasActive && pipe.setup.standby === "whenever disconnected") this.#standby.add(pipe)
    this.#updateStandby()
  }

  detached(pipe: Pipe): void {
    this.#active.delete(pipe)
    this.#standby.delete(pipe)
    this.#gone.get(pipe)?.cancel()
    this.#gone.delete(pipe)
    this.#updateStandby()
  }

  onCommand({pipe}: Sender, {name}: ServiceCommand): void {
    if (name === "DRAIN") this.#later(pipe, this.#retire)
  }

  onAddressGone(pipe: Pipe): void {
    this.#later(pipe, () => {
      this.#retire(pipe)
      if (!pipe.attached) return
      this.#gone.set(
        pipe,
        after(ANSWER_LIMIT, () => {
          pipe.hangUp(0)
        }),
      )
      this.onWorkDone()
    })
  }

  /** Closes the addresses that have gone, and have answered everything. */
  onWorkDone(): void {
    if (this.#gone.size === 0) return
    for (const pipe of this.#gone.keys()) {
      const mayGetReplies = pipe.hasCarriedMessages && this.#host.traits.receives
      if (!mayGetReplies && this.#host.registry.workLeft(pipe).length === 0)
        this.#later(pipe, () => {
          pipe.hangUp(ANSWER_LIMIT)
        })
    }
  }

  readonly #retire = (pipe: Pipe): void => {
    const {options, isDraining} = this.#host
    const {isEligible} = pipe
    const wasActive = this.#active.delete(pipe)
    this.#standby.delete(pipe)
    pipe.isEligible = false
    // In another queue, an older message could replace a newer one. And a socket that is leaving
    // too cannot wait for another peer.
    const queued = unlessThreadDied(() => pipe.retire(options.conflate !== false || isDraining))
    if (queued === undefined) {
      if (wasActive && this.#host.registry.isConnected(pipe)) this.#active.add(pipe)
      this.#setEligible(pipe, isEligible)
    }
    this.#updateStandby()
    this.#pattern.takeBack(queued ?? [], pipe)
  }

  readonly #emptyStandby = (pipe: Pipe): void => {
    if (pipe.isEligible || this.#host.options.conflate !== false) return
    this.#pattern.takeBack(unlessThreadDied(() => pipe.takeQueuedOffline()) ?? [], pipe)
  }

  #updateStandby(): void {
    const isNeeded = this.#active.size === 0
    for (const pipe of this.#standby) {
      if (pipe.isEligible === isNeeded) continue
      this.#setEligible(pipe, isNeeded)
      if (!isNeeded) this.#later(pipe, this.#emptyStandby)
    }
  }

  #setEligible(pipe: Pipe, isEligible: boolean): void {
    pipe.isEligible = isEligible
    if (isEligible && !this.#host.isClosed) this.#host.onRoom(pipe)
  }

  /** These steps block on the I/O thread, which a PeerWatcher callback must not. */
  #later(pipe: Pipe, step: (pipe: Pipe) => void): void {
    inMicrotask(() => {
      if (!pipe.attached || this.#host.isClosed) return
      step(pipe)
      this.#host.wakeWaiters()
    })
  }
}
