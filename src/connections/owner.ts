import type {Crowd} from "../core/crowd.js"
import type {Admission} from "../mechanisms/auth/authenticators.js"
import type {AuthRequest} from "../mechanisms/auth/zap.js"
import type {Closable} from "../core/pipes/link.js"
import type {LinkedPipe, PipeOwner} from "../core/pipes/linked-pipe.js"
import type {ConnectionInfo} from "../core/pipes/peer.js"
import type {Ending, Pipe, PeerConnection} from "../core/pipes/pipe.js"
import type {Traits} from "../core/pipes/traits.js"
import type {ZapWatch} from "../transports/inproc/transport.js"
import {errnoError} from "../util/errors.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import type {ExtensionCommand} from "../zmtp/extension.js"
import type {Event} from "./events.js"
import type {Seats} from "./seats.js"

/** All that connections need from their socket, whether it is in this thread or another. */
export interface ConnectionOwner<P extends Pipe = LinkedPipe> extends PipeOwner {
  readonly traits: Traits
  /** The subscriptions or groups to send to each new peer, as binary strings. */
  readonly topics: Iterable<string>
  /** Disconnected peers have left so much unread that new connections are refused. */
  readonly isOverloaded: boolean
  /** `serve` is reading, which the peers are told. */
  readonly serves: boolean
  readonly registry: PipeRegistry<P>
  /** Not on the I/O thread. */
  readonly crowd?: Crowd
  readonly seats: Seats
  /** Set from when the socket becomes a CURVE server, which is guarded by any handler that is bound. */
  readonly zapWatch: ZapWatch | undefined

  /** Rejects to turn the peer away. `signal` aborts if the connection closes first. */
  authenticate(query: AuthRequest, signal: AbortSignal): Promise<Admission>
  /** That many bytes have been read from a stream. */
  onRead(bytes: number): void
  /** Called after a batch of changes or messages, to wake the calls that wait. */
  wakeWaiters(): void
  report(event: Event): void
  /** Warns of a failed handshake, unless the program observes events. */
  warnOfHandshake(message: string): void
}

/** Is told of each step in a pipe's life: attach → (admit → deliver… → disconnected)… → detach. */
export interface PipeRegistry<P extends Pipe = LinkedPipe> {
  attach(pipe: P): void
  /** Throws to turn the peer away. */
  admit(pipe: P, info: ConnectionInfo, connection: Closable): PeerConnection
  deliver(frames: Buffer[], sender: PeerConnection): void
  onSubscriptionCommand(sender: PeerConnection, command: SubscriptionCommand, topic: Buffer): void
  onCommand(sender: PeerConnection, command: ExtensionCommand): void
  /** The pipe's address is no longer one of its name's. The socket should retire it. */
  onAddressGone(pipe: P): void
  disconnected(sender: PeerConnection, ending: Ending): void
  /** May come twice. Unread messages stay readable. */
  detach(pipe: P): void
  discardUnread(pipe: P): void
}

/** Why an owner that `isOverloaded` takes no new connection. */
export function overloaded(): Error {
  return errnoError("ENOBUFS", "too many messages from departed peers are unread")
}

export function revoked(): Error {
  return errnoError("ECONNABORTED", "a call of revoke cut the handshake short")
}
