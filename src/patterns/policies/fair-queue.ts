import type {Inbox} from "../../pipes/inbox.js"
import type {Sender} from "../../pipes/pipe.js"
import {Ring} from "../../util/ring.js"

/** Takes one message from each peer in turn. Peers with nothing to read cost nothing. */
export class FairQueue {
  /** Who sent the message that `shift` last returned. */
  sender: Sender | undefined
  readonly #turns = new Ring<Inbox<Sender>>()

  push(frames: Buffer[], sender: Sender): void {
    const {inbox} = sender.pipe
    inbox.push(frames, sender)
    if (inbox.enlisted) return
    inbox.enlisted = true
    this.#turns.push(inbox)
  }

  peek(): Buffer[] | undefined {
    return this.#nextInbox()?.next
  }

  shift(): Buffer[] | undefined {
    const inbox = this.#nextInbox()
    if (inbox === undefined) return undefined
    this.sender = inbox.nextSender
    const frames = inbox.shift()
    if (inbox.length === 0 || this.#turns.length > 1) {
      this.#turns.shift()
      if (inbox.length > 0) this.#turns.push(inbox)
      else inbox.enlisted = false
    }
    return frames
  }

  discard(matches?: (sender: Sender) => boolean): void {
    for (const inbox of this.#turns) inbox.discard(matches)
    this.#nextInbox()
  }

  /** An inbox can be emptied behind our back, by a revocation or a disconnect. */
  #nextInbox(): Inbox<Sender> | undefined {
    let inbox
    while ((inbox = this.#turns.peek()) !== undefined && inbox.length === 0) {
      inbox.enlisted = false
      this.#turns.shift()
    }
    return inbox
  }
}
