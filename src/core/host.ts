import type {Options} from "./options/table.js"
import type {Pattern} from "./patterns/pattern.js"
import type {Counters} from "./pipes/counters.js"
import type {Peer} from "./pipes/peer.js"
import type {Ending, Pipe, PeerConnection} from "./pipes/pipe.js"
import type {Traits} from "./pipes/traits.js"
import type {Work} from "./pipes/work.js"
import type {CatchUp} from "../platform/catch-up.js"
import type {ExtensionCommand} from "../zmtp/extension.js"

/** All that `serve`, `request` and `consume` need from their socket. */
export interface ServiceHost {
  readonly traits: Traits
  readonly options: Options
  readonly counters: Counters
  readonly pattern: Pattern
  readonly registry: PeerView
  readonly work: Work
  readonly catchUp: CatchUp
  readonly io: {
    /** The next message, as `receive` would give it. If there is none, `onBatchEnd` follows one. */
    take(): Buffer[] | undefined
    /** The program has finished with what it received by hand. */
    releaseInHand(): void
  }
  readonly isClosed: boolean
  readonly isDraining: boolean
  /** Why the socket has closed, if the program did not close it. */
  readonly failure: Error | undefined
  /** There is no peer, and will be none until the program binds or connects again. */
  readonly isOutOfPeers: boolean
  readonly lastConnectError: Error | undefined
  /** Tells the peers whether `serve` is reading. */
  setServes(serves: boolean): void
  /** Serves the calls of `send` and `receive` that no longer have to wait. */
  wakeWaiters(): void
  /** With `background`: handles what the I/O thread has reported. */
  readReports(): void
}

/** Sees each message before the pattern does, and returns whether it has taken it. */
export type Interceptor = (frames: Buffer[], sender: PeerConnection) => boolean

export interface PeerView {
  readonly pipes: ReadonlySet<Pipe>
  /** Those whose handshake is complete. */
  readonly peers: ReadonlySet<Peer>
  intercept: Interceptor | undefined
  /** The peer is draining, and cannot stop listening. So it is not dialled again until it has closed. */
  retireInPlace(connection: PeerConnection): void
  onCommand(connection: PeerConnection, command: ExtensionCommand): void
  /** Returns a function that ends the watching. */
  watch(watcher: PeerWatcher): () => void
}

/**
 * Callbacks through which a service follows its socket. They run in the middle of a state change, as
 * does an {@link Interceptor}. Running the program's code, or blocking on the I/O thread, has to wait.
 */
export interface PeerWatcher {
  attached?(pipe: Pipe): void
  connected?(connection: PeerConnection): void
  disconnected?(connection: PeerConnection, ending: Ending): void
  detached?(pipe: Pipe): void
  /** The connections that it still has work for. They may have closed since. */
  connections?(): Iterable<PeerConnection>
  /** The program has revoked or disconnected the connections that match. */
  revoked?(matches: (connection: PeerConnection) => boolean): void
  /** A pipe that was full may have room again. */
  onRoom?(pipe: Pipe): void
  onCommand?(connection: PeerConnection, command: ExtensionCommand): void
  onAddressGone?(pipe: Pipe): void
  /** Called after a batch of messages, or of the callbacks above. */
  onBatchEnd?(): void
  closed?(): void
}
