import type {Options} from "../options/table.js"
import {countDropped, type Counters} from "../pipes/counters.js"
import {retain} from "../pipes/frames.js"
import type {HandshakeResult} from "../pipes/link.js"
import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import {type ErrnoError, errnoError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {FairQueue} from "./policies/fair-queue.js"

/** All that a pattern needs from its socket. */
export interface PatternHost {
  readonly options: Options
  readonly counters: Counters
  readonly work: Work
  readonly orphanedBytes: number
  readonly isClosed: boolean
  readonly isDraining: boolean
  /** There is no peer, and will be none until the program binds or connects again. */
  readonly isOutOfPeers: boolean
  /** Sends a subscription or a cancellation to every connected peer. */
  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void
  /** Tells the program that a peer has met a limit, and stays connected. */
  reportLimit(sender: PeerConnection, error: ErrnoError): void
  /** Serves the calls that no longer have to wait. */
  wakeWaiters(): void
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
  readonly incoming = new FairQueue()
  /** Counts up whenever a topic may have gained a recipient. */
  audienceChanges = 0
  /** How many times it has begun to take a pipe's messages back. */
  recallCount = 0
  protected readonly host: PatternHost
  protected readonly options: Options
  protected readonly counters: Counters

  constructor(host: PatternHost) {
    this.host = host
    this.options = host.options
    this.counters = host.counters
  }

  attach?(pipe: Pipe): void
  /** Throws to turn the peer away. */
  admit?(pipe: Pipe, peer: HandshakeResult): void
  connected?(connection: PeerConnection): void
  disconnected?(connection: PeerConnection): void
  detach?(pipe: Pipe): void
  /** Follows each of the calls above that has given the pipe another state. */
  onStateChanged?(pipe: Pipe): void
  /** The pipe gets no new work. */
  onRetired?(pipe: Pipe): void
  /** A pipe that was full may have room again. */
  onRoom?(pipe: Pipe): void
  onSubscriptionCommand?(sender: PeerConnection, command: SubscriptionCommand, topic: Buffer): void
  /** For the types that a program can subscribe on. */
  setSubscribed?(topic: Buffer, subscribed: boolean): void
  /** For the types that publish or route: who would get a message with this first frame. */
  recipients?(topic: Uint8Array): Pipe[]
  /** For a Reply: goes on without answering the outstanding request. */
  abandon?(): void
  /** The socket is about to close its endpoints. Returns how many unsent messages that drops. */
  close?(): number
  /** The process is about to end, and only what is in a pipe lingers. */
  assignAll?(): void

  /** Above 0 while there are messages that are in no pipe. */
  get unassigned(): number {
    return 0
  }

  /** Such messages have no pipe to linger in, and may still get one. */
  get awaitsPipe(): boolean {
    return false
  }

  deliver(frames: Buffer[], sender: PeerConnection): void {
    this.incoming.push(frames, sender)
  }

  /** The subscriptions or groups to send to each new peer, as binary strings. */
  get topics(): Iterable<string> {
    return []
  }

  /** Whether `send` would finish now, if only with an error. */
  get writable(): boolean {
    return false
  }

  /** Returns false if the message has to wait. Throws if it cannot be sent at all. */
  send(_frames: Frames): boolean {
    throw errnoError("ENOTSUP", "this socket type cannot send")
  }

  /** Makes a message safe to keep for a later `send`. */
  retain(frames: Frames): Frames {
    return retain(frames)
  }

  /** The frames that would go on the wire for these, which is what the limits apply to. */
  onTheWire(frames: Frames): Frames {
    return frames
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
  get sender(): PeerConnection | undefined {
    return this.incoming.sender
  }

  /** The senders of unread messages. One may appear more than once. */
  unreadSenders(): Iterable<PeerConnection> {
    return this.incoming.senders()
  }

  /** Drops the unread messages of the senders that match. Knowing their `pipe` saves a search. */
  discardUnread(matches: (sender: PeerConnection) => boolean, pipe?: Pipe): void {
    this.incoming.discard(matches, pipe?.inbox)
  }

  /** Queues a message that has the shape this type expects, and drops any other. */
  protected deliverIf(wellFormed: boolean, frames: Buffer[], sender: PeerConnection): void {
    if (wellFormed) this.incoming.push(frames, sender)
    else
      countDropped(this.counters, "unexpected", "this socket type does not expect such a message")
  }
}
