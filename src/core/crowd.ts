import {nextTurn} from "../platform/node/clock.js"
import type {ServiceHost} from "./host.js"
import type {ReceiveQuota} from "./pipes/receive-quota.js"

/** How many peers with unread messages make a crowd. */
const MIN_PEERS = 64
/** How many of a peer's messages are enough then, if they take less than SHARE_BYTES. */
export const SHARE = 32
const SHARE_BYTES = 64 * 1024

interface Host extends Pick<ServiceHost, "traits" | "counters" | "pattern"> {
  readonly io: {readonly isBehind: boolean}
}

/**
 * While a program receives flat out from many peers, most of their messages are left to wait as bytes. As
 * objects they would take ten times the memory, and the collector would move each one twice.
 */
export class Crowd {
  readonly #host: Host
  readonly #held = new Set<ReceiveQuota>()
  #isWatching = false

  constructor(host: Host) {
    this.#host = host
  }

  /** Whether this peer has had its share. If so, its quota is full until that has been read. */
  holdsBack(quota: ReceiveQuota): boolean {
    if (quota.full || quota.messages < SHARE) return quota.isHeldBack
    const {io, pattern, traits, counters} = this.#host
    if (!io.isBehind || pattern.incoming.size < MIN_PEERS) return false
    // A newer message, or the reply to a call, must not wait behind what is unread.
    if (quota.bytes >= SHARE_BYTES || quota.conflation !== false || traits.choosesPeer) return false
    if (!this.#isWatching) this.#releaseWhenIdle(counters.received)
    this.#held.add(quota)
    quota.holdBack(() => this.#held.delete(quota))
    return true
  }

  /** A program that stops receiving gets all that its high-water marks promise. */
  #releaseWhenIdle(receivedBefore: number): void {
    this.#isWatching = true
    nextTurn(() => {
      const {io, counters} = this.#host
      this.#isWatching = false
      if (this.#held.size > 0 && (io.isBehind || counters.received > receivedBefore)) {
        this.#releaseWhenIdle(counters.received)
        return
      }
      for (const quota of this.#held) quota.stopHoldingBack()
    })
  }
}
