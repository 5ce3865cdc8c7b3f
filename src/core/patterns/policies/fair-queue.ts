import type {Inbox} from "../../pipes/inbox.js"
import type {PeerConnection} from "../../pipes/pipe.js"
import {Ring} from "../../../util/ring.js"

/** Takes one message from each peer in turn. Peers with nothing to read cost nothing. */
export class FairQueue {
  /** Who sent the message that `shift` last returned. */
  sender: PeerConnection | undefined
  readonly #rotation = new Ring<Inbox<PeerConnection>>()
  /** Inboxes skipped until resumed. They stay `isInFairQueue`, so a push does not requeue them. */
  readonly #suspended = new Set<Inbox<PeerConnection>>()
  /** Inboxes that may not be read until they are released, whatever `resume` says. */
  readonly #held = new Set<Inbox<PeerConnection>>()
  #discardsSinceCompaction = 0

  /** About how many peers have a message waiting. */
  get size(): number {
    return this.#rotation.length
  }

  push(frames: Buffer[], sender: PeerConnection): void {
    const {inbox} = sender.pipe
    inbox.push(frames, sender)
    if (!inbox.isInFairQueue) this.#enter(inbox)
  }

  /** For an inbox that has had no message yet. */
  hold(inbox: Inbox<PeerConnection>): void {
    this.#held.add(inbox)
  }

  release(inbox: Inbox<PeerConnection>): void {
    if (this.#held.delete(inbox) && inbox.length > 0) this.#enter(inbox)
  }

  peek(): Buffer[] | undefined {
    return this.#nextInbox()?.next
  }

  /** Who sent the message that `shift` would return. */
  get nextSender(): PeerConnection | undefined {
    return this.#nextInbox()?.nextSender
  }

  /** Passes over the peer whose turn it is, until it is resumed. */
  suspend(): void {
    const inbox = this.#rotation.shift()
    if (inbox !== undefined) this.#suspended.add(inbox)
  }

  resume(inbox: Inbox<PeerConnection>): void {
    if (this.#suspended.delete(inbox)) this.#rotation.push(inbox)
  }

  resumeAsNext(inbox: Inbox<PeerConnection>): void {
    if (this.#suspended.delete(inbox)) this.#rotation.unshift(inbox)
  }

  resumeAll(): void {
    for (const inbox of this.#suspended) this.resume(inbox)
  }

  shift(): Buffer[] | undefined {
    const inbox = this.#nextInbox()
    if (inbox === undefined) return undefined
    this.sender = inbox.nextSender
    const frames = inbox.shift()
    if (inbox.length === 0 || this.#rotation.length > 1) {
      this.#rotation.shift()
      if (inbox.length > 0) this.#rotation.push(inbox)
      else inbox.isInFairQueue = false
    }
    return frames
  }

  /** Every inbox that has a message, and some that have none. */
  get inboxes(): Array<Inbox<PeerConnection>> {
    return [...this.#rotation, ...this.#suspended, ...this.#held]
  }

  *senders(): IterableIterator<PeerConnection> {
    for (const inbox of this.inboxes) yield* inbox.senders
  }

  discard(matches?: (sender: PeerConnection) => boolean, only?: Inbox<PeerConnection>): void {
    for (const inbox of only ? [only] : this.inboxes) inbox.discard(matches)
    // A program that never reads must not be left holding every inbox that was ever emptied.
    if (only && 2 * ++this.#discardsSinceCompaction <= this.#rotation.length) return
    this.#discardsSinceCompaction = 0
    for (let left = this.#rotation.length; left > 0; left--) {
      const inbox = this.#rotation.shift() as Inbox<PeerConnection>
      if (inbox.length > 0) this.#rotation.push(inbox)
      else inbox.isInFairQueue = false
    }
  }

  #enter(inbox: Inbox<PeerConnection>): void {
    if (this.#held.has(inbox)) return
    inbox.isInFairQueue = true
    this.#rotation.push(inbox)
  }

  /** Skips the inboxes that a revocation or a disconnect has emptied. */
  #nextInbox(): Inbox<PeerConnection> | undefined {
    let inbox
    while ((inbox = this.#rotation.peek()) !== undefined && inbox.length === 0) {
      inbox.isInFairQueue = false
      this.#rotation.shift()
    }
    return inbox
  }
}
