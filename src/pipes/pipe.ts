import type {Options} from "../options/table.js"
import type {PeerLimits, ServiceCommand} from "../zmtp/extension.js"
import type {Frames} from "../zmtp/frame.js"
import type {ReceiveQuota} from "./receive-quota.js"
import type {Inbox} from "./inbox.js"
import {IncomingCalls} from "./incoming-calls.js"
import {
  type ConnectionInfo,
  createPeer,
  type Peer,
  memoryOf,
  type Principal,
  principalOf,
} from "./peer.js"

/** Who sent a message. It outlives the connection for as long as the message is unread. */
export interface Sender {
  readonly pipe: Pipe
  readonly peer: Peer
  readonly principal: Principal
  readonly routingId: Buffer | undefined
  /** The bind or connect that it came through. */
  readonly endpoint: string
  /** See `memoryOf`. */
  readonly memory: number
  /** Set if both sides have announced the extension. */
  readonly extension: {readonly limits: PeerLimits; readonly calls: IncomingCalls} | undefined
}

/** What a bind or connect decides about a pipe that it makes. */
export interface PipeSetup {
  /** The routing id that `connect` gave it, which outranks the peer's own. */
  readonly connectRoutingId?: Buffer | undefined
  /** It belongs to a `connect`. */
  readonly dials: boolean
  /** It was made for a peer that has just finished its handshake, and not ahead of one. */
  readonly isForHandshake?: boolean
  /** Its peer may never come. For that time, the pipe is used only if no other peer is connected. */
  readonly standby?: "until connected" | "whenever disconnected" | undefined
  readonly maxPeerMemory: number | undefined
}

/**
 * The queues between a socket and one peer, as its pattern sees them. An accepted connection has a
 * pipe for as long as it lasts. A `connect` has one from the start and across reconnections, which
 * is how messages can be sent before the peer is there.
 */
export abstract class Pipe {
  abstract readonly inbox: Inbox<Sender>
  abstract readonly quota: ReceiveQuota
  readonly setup: PipeSetup
  /** What a Router or Stream calls it. */
  routingId: Buffer | undefined
  /** The peer on the current connection, or else on the last one. */
  sender: Sender | undefined
  /** The socket still sends and receives through it. */
  attached = true
  /** A socket that chooses among its peers may choose this one. */
  isEligible = true
  /** Its peer is a Dealer that we have asked to drain, so no call may go to it. */
  withholdsReplies = false
  /** The socket has sent more than calls through it, and so cannot tell which replies are due. */
  hasCarriedMessages = false
  /** What the first frame of each of our calls starts with. */
  protected callPrefix: Buffer | undefined

  constructor(setup: PipeSetup) {
    this.setup = setup
  }

  /** Records who is on the new connection. */
  createSender(info: ConnectionInfo, disconnect: () => void): Sender {
    const {handshake, endpoint} = info
    const routingId = this.routingId ?? handshake.routingId
    const peer = createPeer(info, routingId, disconnect)
    const extension = handshake.extension && {
      limits: handshake.extension,
      calls: new IncomingCalls(this.inbox),
    }
    return (this.sender = {
      pipe: this,
      peer,
      principal: principalOf(handshake),
      routingId,
      endpoint,
      memory: memoryOf(handshake),
      extension,
    })
  }

  /** Says which of the messages that follow are calls, on this connection and on later ones. */
  markCalls(prefix: Buffer | undefined): void {
    if (prefix === this.callPrefix) return
    this.callPrefix = prefix
    this.onCallPrefixChanged()
  }

  protected abstract onCallPrefixChanged(): void

  abstract get hasRoom(): boolean
  /** Whether the message would only replace one with the same topic, and so needs no room. */
  abstract replacesQueued(frames: Frames): boolean
  /** Whether `write` would have finished with the frames when it returns. */
  abstract get canWriteNow(): boolean
  /** The caller has checked for room. */
  abstract write(frames: Frames): void
  /** Like {@link write} on a pipe that cannot write now, for frames that are already safe to keep. */
  abstract enqueue(frames: Frames): void
  /** Where it exists, writes to several such pipes of one socket for the cost of one. */
  writeToAll?(frames: Frames, pipes: Pipe[]): void
  /** Discards what is queued, and returns how many messages that was. */
  abstract dropQueued(): number
  /** Removes the calls that are queued, and returns their numbers. */
  abstract takeCalls(): number[]
  /** Drops a call if it is still queued, and otherwise tells the peer that it has been given up. */
  abstract cancelCall(call: number): void
  /** For the present connection only. It takes a message's room, and may overtake those queued. */
  abstract sendCommand(command: ServiceCommand): void
  /**
   * Discards what is queued. If nothing was, it cancels `call` and, if `mayRedial` is set, replaces an
   * outgoing connection with a new one. Returns whether it discarded or replaced anything.
   */
  abstract reset(mayRedial: boolean, call: number | undefined): boolean
  /** Removes and returns what is queued, unless there is a connection to take it. */
  abstract takeQueuedOffline(): Frames[]
  /**
   * For a pipe whose peer is draining, or whose address has gone: keeps its connection for replies
   * only. Returns what was queued, unless that is to be sent first. Returns nothing if the connection
   * that asked for this has closed meanwhile.
   */
  abstract retire(sendsQueued: boolean): Frames[] | undefined
  /** Resolves when the thread that has the connection has been reading for `duration` ms, or a turn. */
  abstract readFor(duration: number): Promise<void>
  /** Closes the connection for good, giving what is queued `linger` to leave. */
  abstract hangUp(linger: number): void
  /** Detaches it, because another peer has taken its routing id. */
  abstract displace(): void
  /** For a displaced pipe: ends its connection, so that a new one can claim the id. */
  abstract reconnect(): void
}

/** Whether a peer's queue of this length can take another message. */
export function hasRoom(queued: number, {sendHighWaterMark, conflate}: Options): boolean {
  return queued < sendHighWaterMark || sendHighWaterMark === 0 || conflate === true
}
