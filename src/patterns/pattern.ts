import type {Options} from "../options/table.js"
import type {Counters} from "../pipes/counters.js"
import type {Sender} from "../pipes/inbox.js"
import type {Introduced} from "../pipes/link.js"
import type {Pipe} from "../pipes/pipe.js"
import {EMPTY} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import type {Interest} from "../zmtp/commands.js"
import type {Frames} from "../zmtp/frame.js"
import {FairQueue} from "./policies/fair-queue.js"

export interface PatternHost {
  readonly options: Options
  readonly counters: Counters
  readonly orphanedBytes: number
}

/**
 * What makes a socket type: where a message goes, and which comes next. A pattern never waits and
 * never touches a connection's bytes. Unless it says otherwise, it queues incoming messages fairly.
 *
 * A pipe's life, as a pattern sees it:
 *
 *     attach → (admit → connected → deliver… → disconnected)… → detach
 */
export abstract class Pattern {
  /** A `connect` has a pipe, and so a queue, while it has no connection. */
  readonly queuesOffline: boolean = true
  /** Queued messages are meant for one peer, and not for whoever is at its endpoint next. */
  readonly addressed: boolean = false
  /** A full queue loses messages, instead of making the sender wait. */
  readonly dropsWhenFull: boolean = false
  /** A lower limit on incoming messages, for a type that has no use for them. */
  readonly messageCeiling: number | undefined = undefined

  protected readonly host: PatternHost
  protected readonly options: Options
  protected readonly counters: Counters
  protected readonly incoming = new FairQueue()

  constructor(host: PatternHost) {
    this.host = host
    this.options = host.options
    this.counters = host.counters
  }

  attach?(pipe: Pipe): void
  /** Throws to turn the peer away. */
  admit?(pipe: Pipe, peer: Introduced): void
  /** The moment to write what must precede the queued messages. */
  connected?(pipe: Pipe): void
  disconnected?(pipe: Pipe): void
  detach?(pipe: Pipe): void
  /** A full pipe has room again. */
  onRoom?(pipe: Pipe): void
  onInterest?(sender: Sender, interest: Interest, topic: Buffer): void
  /** For the types that a program can subscribe on. */
  setSubscribed?(topic: Buffer, subscribed: boolean): void
  /** For the types that publish: who would get a message with this first frame. */
  recipients?(topic: Uint8Array): Pipe[]
  /** For the type that asks: gives up on the outstanding request. */
  abandon?(): void

  deliver(frames: Buffer[], sender: Sender): void {
    this.incoming.push(frames, sender)
  }

  /** Whether `send` would finish now, if only with an error. */
  get writable(): boolean {
    return false
  }

  /** Returns false if the message has to wait. Throws if it cannot be sent at all. */
  send(_frames: Frames): boolean {
    throw errnoError("ENOTSUP", "this socket type cannot send")
  }

  /** The code for a `send` that has to wait and may not. */
  sendFailure(_frames: Frames): string {
    return "EAGAIN"
  }

  get readable(): boolean {
    return this.incoming.peek() !== undefined
  }

  receive(): Buffer[] | undefined {
    return this.incoming.shift()
  }

  /** The code for a `receive` that has to wait and may not. */
  receiveFailure(): string {
    return "EAGAIN"
  }

  /** Who sent the message that `receive` last returned. */
  get sender(): Sender | undefined {
    return this.incoming.sender
  }

  discardUnread(): void {
    this.incoming.discard()
  }

  /** Queues a message that has the shape this type expects, and drops any other. */
  protected deliverIf(wellFormed: boolean, frames: Buffer[], sender: Sender): void {
    if (wellFormed) this.incoming.push(frames, sender)
    else this.counters.dropped++
  }

  /** With `probeRouter`, a Router learns of us from an empty message. */
  protected probe(pipe: Pipe): void {
    if (this.options.probeRouter) pipe.link?.send([EMPTY])
  }
}
