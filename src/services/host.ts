import type {Options} from "../options/table.js"
import type {Pattern} from "../patterns/pattern.js"
import type {Counters} from "../pipes/counters.js"
import type {Peer} from "../pipes/peer.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import type {Traits} from "../pipes/traits.js"
import type {CatchUp} from "../runtime/catch-up.js"
import type {ServiceCommand} from "../zmtp/extension.js"
import type {Frames} from "../zmtp/frame.js"

/** Turns a received message into what a call resolves with. */
export type MessageMapper<T> = (frames: Buffer[], sender: Sender) => T

/** All that `serve`, `request` and `consume` need from their socket. */
export interface ServiceHost {
  readonly traits: Traits
  readonly options: Options
  readonly counters: Counters
  readonly pattern: Pattern
  readonly registry: PeerView
  readonly catchUp: CatchUp
  readonly isClosed: boolean
  readonly isDraining: boolean
  /** Why the socket has closed, if the program did not close it. */
  readonly failure: Error | undefined
  /** There is no peer, and will be none until the program binds or connects again. */
  readonly isOutOfPeers: boolean
  readonly lastConnectError: Error | undefined
  send(frames: Frames, signal: AbortSignal | undefined, timeout: number): Promise<void>
  receive<T>(
    mapMessage: MessageMapper<T>,
    signal: AbortSignal | undefined,
    timeout: number,
  ): Promise<T>
  createLoop(): ReceiveLoop
  /** A handler or a call has ended, which a drain may be waiting for. */
  onWorkDone(): void
  /** With `background`: handles what the I/O thread has reported. */
  readReports(): void
  /** The same, after waiting for it to report all that it knows. */
  fetchLatest(): void
}

/** Lets a drain see whether one loop still has a message in hand. */
export interface ReceiveLoop {
  beforeReceive(): void
  /** It wants no more messages, so those of its calls that are waiting fail. */
  end(): void
}

/** A read-only view of a socket's peers. */
export interface PeerView {
  readonly pipes: ReadonlySet<Pipe>
  /** Those whose handshake is complete. */
  readonly peers: ReadonlySet<Peer>
  isConnected(pipe: Pipe): boolean
  /** Returns a function that ends the watching. */
  watch(watcher: PeerWatcher): () => void
}

/**
 * Callbacks through which a service follows its socket. They run in the middle of a state change,
 * so they may only record it. Running user code, or blocking on the I/O thread, must be deferred.
 */
export interface PeerWatcher {
  attached?(pipe: Pipe): void
  connected?(sender: Sender): void
  disconnected?(sender: Sender): void
  detached?(pipe: Pipe): void
  /** The senders that it still has work for. Their connections may have closed since. */
  senders?(): Iterable<Sender>
  /** The program has revoked or disconnected the senders that match. */
  revoked?(matches: (sender: Sender) => boolean): void
  /** A pipe that was full may have room again. */
  onRoom?(pipe: Pipe): void
  onCommand?(sender: Sender, command: ServiceCommand): void
  onAddressGone?(pipe: Pipe): void
  /** What a drain has to wait for: anywhere, or on one pipe. */
  workLeft?(pipe?: Pipe): Work | undefined
  /** Called after a batch of messages, or of the callbacks above. */
  onBatchEnd?(): void
  closed?(): void
}

/**
 * Runs an operation on a pipe that blocks on the I/O thread, so not from a PeerWatcher callback. If
 * that thread has died there is no result, and the socket's calls fail with that.
 */
export function unlessThreadDied<T>(operation: () => T): T | undefined {
  try {
    return operation()
  } catch {
    return undefined
  }
}
