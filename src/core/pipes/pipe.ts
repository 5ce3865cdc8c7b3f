import type {Options} from "../options/table.js"
import type {Announcement, ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import type {Inbox} from "./inbox.js"
import {
  type ConnectionInfo,
  createPeer,
  type Peer,
  memoryOf,
  type Principal,
  principalOf,
} from "./peer.js"
import {nextState, type PipeState, type PipeStep} from "./pipe-state.js"
import type {ReceiveQuota} from "./receive-quota.js"

/** One connection of a pipe, and who is on it. It outlives that for as long as a message is unread. */
export interface PeerConnection {
  readonly pipe: Pipe
  readonly peer: Peer
  readonly principal: Principal
  readonly routingId: Buffer | undefined
  /** The bind or connect that it came through. */
  readonly endpoint: string
  /** See `memoryOf`. */
  readonly memory: number
  /** Set if both sides have announced the extension. */
  readonly extension: Announcement | undefined
  /** The peer's `serve` is reading. */
  serves: boolean
  /** The peer has asked us to send no more work. */
  isDraining: boolean
  /** The program has cut it off, and wants nothing more of what it has sent. */
  isRevoked: boolean
  /** False once we have asked a Dealer to drain, since it would send its replies to its other peers. */
  acceptsCalls: boolean
  /** Set by a service that can ask a peer without the extension to stop. Its answer is a DRAINED. */
  askToStop: (() => void) | undefined
}

/** How a connection has ended. Plain data, so it can cross a thread. */
export interface Ending {
  /** The pipe stays, with its outbox, for the next connection. */
  readonly keepsPipe: boolean
  /** How many of the messages for this connection only had left. They are the first ones. */
  readonly sent: number
}

/** What a bind or connect decides about a pipe that it makes. */
export interface PipeSetup {
  /** The routing id that `connect` gave it, which outranks the peer's own. */
  readonly connectRoutingId?: Buffer | undefined
  /** It belongs to a `connect`. */
  readonly dials: boolean
  /** It was made for a peer that has just finished its handshake, and not ahead of one. */
  readonly isForHandshake?: boolean
  /** When it is on standby instead of offline. */
  readonly standby?: "until connected" | "whenever disconnected" | undefined
  readonly maxPeerMemory: number | undefined
}

/**
 * The queues between a socket and one peer, as its pattern sees them. An accepted connection has a
 * pipe for as long as it lasts. A `connect` has one from the start and across reconnections, which
 * is how messages can be sent before the peer is there.
 */
export abstract class Pipe {
  abstract readonly inbox: Inbox<PeerConnection>
  abstract readonly quota: ReceiveQuota
  readonly setup: PipeSetup
  /** Its share of the socket's {@link Work}. */
  readonly work = {handlers: 0, replies: 0}
  /** What a Router or Stream calls it. */
  routingId: Buffer | undefined
  /** The current connection, or else the last one. */
  connection: PeerConnection | undefined
  /** Is asked before each `write`. If it says yes, the connection ends with that message. */
  isLastWrite: (() => boolean) | undefined

  #state: PipeState

  constructor(setup: PipeSetup) {
    this.setup = setup
    this.#state = setup.isForHandshake ? "down" : setup.standby ? "standby" : "offline"
  }

  get state(): PipeState {
    return this.#state
  }

  /** The socket still sends and receives through it. */
  get attached(): boolean {
    return this.#state !== "detached" && this.#state !== "lingering"
  }

  get isConnected(): boolean {
    return this.#state === "active" || this.#state === "retiring"
  }

  /** Returns whether the step was allowed. */
  take(step: PipeStep): boolean {
    const next = nextState(this.#state, step)
    this.#state = next ?? this.#state
    return next !== undefined
  }

  /** Records who is on the new connection. */
  createConnection(info: ConnectionInfo, disconnect: () => void): PeerConnection {
    const {handshake, endpoint} = info
    const routingId = this.routingId ?? handshake.routingId
    const connection: PeerConnection = {
      pipe: this,
      peer: createPeer(info, routingId, {disconnect, isDraining: () => connection.isDraining}),
      principal: principalOf(handshake),
      routingId,
      endpoint,
      memory: memoryOf(handshake),
      extension: handshake.extension,
      serves: handshake.extension?.serves ?? false,
      isDraining: false,
      isRevoked: false,
      acceptsCalls: true,
      askToStop: undefined,
    }
    return (this.connection = connection)
  }

  abstract get hasRoom(): boolean
  /** Whether the message would only replace one with the same topic, and so needs no room. */
  abstract replacesQueued(frames: Frames): boolean
  /** Whether `write` would probably have finished with the frames when it returns. */
  abstract get canWriteNow(): boolean
  /** The caller has checked for room. */
  abstract write(frames: Frames): void
  /** Like {@link write} on a pipe that cannot write now, for frames that are already safe to keep. */
  abstract enqueue(frames: Frames): void
  /** Where it exists, writes to several such pipes of one socket for the cost of one. */
  writeToAll?(frames: Frames, pipes: Pipe[]): void
  /** Empties the outbox, and gives its messages to `onRecalled`: at once, or when the I/O thread has. */
  abstract recall(onRecalled: (messages: Frames[]) => void): void

  abstract get hasRoomOnConnection(): boolean
  /** For the current connection only. If that ends first, its {@link Ending} says so. */
  abstract writeToConnection(frames: Frames): void
  /** For the current connection only. It overtakes what is queued. */
  abstract sendCommand(command: ExtensionCommand): void

  /** Keeps the connection only for replies. For a drain, DRAINED follows what is queued. */
  abstract retire(reason: "drain" | "address gone"): void
  /** Resolves when the thread that has the connection has been reading for `duration` ms, or a turn. */
  abstract readFor(duration: number): Promise<void>
  /** Closes the connection for good, giving what is queued `linger` to leave. */
  abstract hangUp(linger: number): void
  /** Detaches it, because another peer has taken its routing id. */
  abstract displace(): void
  /** Ends its connection so that a new one is made, unless it is a `connect` that makes no more. */
  abstract reconnect(): void
}

/** Whether a peer's queue of this length can take another message. */
export function hasRoom(queued: number, {sendHighWaterMark, conflate}: Options): boolean {
  return queued < sendHighWaterMark || sendHighWaterMark === 0 || conflate === true
}
