import type {Inbox} from "../../pipes/inbox.js"
import type {Sender} from "../../pipes/pipe.js"
import {Ring} from "../../util/ring.js"

/** Takes one message from each peer in turn. Peers with nothing to read cost nothing. */
export class FairQueue {
  /** Who sent the message that `shift` last returned. */
  sender: Sender | undefined
  readonly #turns = new Ring<Inbox<Sender>>()
  /** Inboxes that sit out until they are restored. They stay `isInFairQueue`, so a push leaves them here. */
  readonly #aside = new Set<Inbox<Sender>>()
  #emptied = 0

  push(frames: Buffer[], sender: Sender): void {
    const {inbox} = sender.pipe
    inbox.push(frames, sender)
    if (inbox.isInFairQueue) return
    inbox.isInFairQueue = true
    this.#turns.push(inbox)
  }

  peek(): Buffer[] | undefined {
    return this.#nextInbox()?.next
  }

  /** Who sent the message that `shift` would return. */
  get nextSender(): Sender | undefined {
    return this.#nextInbox()?.nextSender
  }

  /** Passes over the peer whose turn it is, until it is restored. */
  setAside(): void {
    const inbox = this.#turns.shift()
    if (inbox !== undefined) this.#aside.add(inbox)
  }

  restore(inbox: Inbox<Sender>): void {
    if (this.#aside.delete(inbox)) this.#turns.push(inbox)
  }

  restoreAsNext(inbox: Inbox<Sender>): void {
    if (this.#aside.delete(inbox)) this.#turns.unshift(inbox)
  }

  restoreAll(): void {
    for (const inbox of this.#aside) this.restore(inbox)
  }

  shift(): Buffer[] | undefined {
    const inbox = this.#nextInbox()
    if (inbox === undefined) return undefined
    this.sender = inbox.nextSender
    const frames = inbox.shift()
    if (inbox.length === 0 || this.#turns.length > 1) {
      this.#turns.shift()
      if (inbox.length > 0) this.#turns.push(inbox)
      else inbox.isInFairQueue = false
    }
    return frames
  }

  *senders(): IterableIterator<Sender> {
    for (const inbox of [...this.#turns, ...this.#aside]) yield* inbox.senders
  }

  discard(matches?: (sender: Sender) => boolean, only?: Inbox<Sender>): void {
    for (const inbox of only ? [only] : [...this.#turns, ...this.#aside]) inbox.discard(matches)
    // A program that never reads must not be left holding every inbox that was ever emptied.
    if (only && 2 * ++this.#emptied <= this.#turns.length) return
    this.#emptied = 0
    for (let left = this.#turns.length; left > 0; left--) {
      const inbox = this.#turns.shift() as Inbox<Sender>
      if (inbox.length > 0) this.#turns.push(inbox)
      else inbox.isInFairQueue = false
    }
  }

  /** An inbox can be emptied behind our back, by a revocation or a disconnect. */
  #nextInbox(): Inbox<Sender> | undefined {
    let inbox
    while ((inbox = this.#turns.peek()) !== undefined && inbox.length === 0) {
      inbox.isInFairQueue = false
      this.#turns.shift()
    }
    return inbox
  }
}
