import type {Admission} from "../../mechanisms/auth/authenticators.js"
import type {Conflation} from "../options/table.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import type {PeerInfo} from "../../zmtp/negotiation.js"

/** One connection, seen as messages: ZMTP over a stream, a raw stream, or a socket in this thread. */
export interface Link {
  /** Its buffers are full, until `onDrain`. */
  readonly congested: boolean
  /** It holds messages that the other side has no room for yet, or waits for it to read the last. */
  readonly hasUnsent: boolean
  /** It has sent messages that an abrupt close could keep from the peer. */
  readonly mayHaveUnread?: boolean
  /** A sent message is delivered at once, so a closing pipe can flush despite congestion. */
  readonly lossless: boolean
  /** Its handshake is so far on that the peer may already have begun to send messages. */
  readonly isNegotiating?: boolean
  /** After a failed handshake: the CURVE key that the peer had proven, if any. */
  readonly peerKey?: Buffer | undefined
  /** Begins the handshake. No handler method is called before this. */
  start(): void
  /** Call before each `send`. If false, the message has to wait for `onDrain` or `onClose`. */
  isReady(): boolean
  /** Keeps no reference to a frame, unless that `isStable`. `next` is what follows at once. */
  send(frames: Frames, next?: "message" | "end"): void
  sendSubscription(command: SubscriptionCommand, topic: Uint8Array): void
  /** Does nothing unless both sides have announced the extension. */
  sendCommand?(command: ExtensionCommand): void
  /** Back-pressure: stops or resumes reading. */
  setPaused(paused: boolean): void
  /** Runs authentication again for a handshake that is still in progress. */
  reauthenticate?(): void
  /** Between threads: whether messages are handed over without waiting for the reader. */
  ignoreBackPressure?(ignores: boolean): void
  /** Closes once the peer has what was sent. To bound that wait, call `destroy`. */
  end(): void
  /** Closes now. */
  destroy(reason?: Error): void
}

export interface Closable {
  /** With a `refusal`, the handshake counts as failed after all. */
  close(refusal?: Error): void
}

export interface HandshakeResult extends PeerInfo {
  readonly admission?: Admission
  /** The verified TLS certificate, in DER. */
  readonly certificate?: Buffer | undefined
  /** An inproc sender's `conflate`, which takes effect in the receiver's queue. */
  readonly conflation?: Conflation
}

export interface LinkHandler {
  /** What the link does not take stays queued for the next connection. */
  readonly keepsQueue: boolean
  /** Set only while debugging. */
  readonly trace?: ((step: string) => void) | undefined
  /** The peer is about to be free to send. Throws to turn it away first. */
  reserveSeat(routingId: Buffer | undefined): void
  onOpen(peer: HandshakeResult): void
  /**
   * If false, the link has been paused, and must read no further until it is resumed. With `canWait`,
   * what it has not read is safe meanwhile, so this may be false before any limit is reached.
   */
  hasRoomFor(bytes: number, canWait?: boolean): boolean
  onMessage(frames: Buffer[]): void
  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void
  onCommand(command: ExtensionCommand): void
  /** Called after a batch of the calls above, so that waiting calls can be woken. */
  onBatchEnd(bytesRead?: number): void
  onDrain(): void
  /** The last call. `lost` is how many messages the link took, and may not have passed on. */
  onClose(reason: Error | undefined, lost: number): void
}
