import type {Options} from "../options/table.js"
import type {Frames} from "../zmtp/frame.js"
import type {ReceiveQuota} from "./receive-quota.js"
import type {Inbox} from "./inbox.js"
import {type ConnectionInfo, createPeer, type Peer, memoryOf} from "./peer.js"

/** Who sent a message. It outlives the connection for as long as the message is unread. */
export interface Sender {
  readonly pipe: Pipe
  readonly peer: Peer
  readonly routingId: Buffer | undefined
  /** The bind or connect that it came through. */
  readonly endpoint: string
  /** See `memoryOf`. */
  readonly memory: number
}

/**
 * The queues between a socket and one peer, as its pattern sees them. An accepted connection has a
 * pipe for as long as it lasts. A `connect` has one from the start and across reconnections, which
 * is how messages can be sent before the peer is there.
 */
export abstract class Pipe {
  abstract readonly inbox: Inbox<Sender>
  abstract readonly quota: ReceiveQuota
  /** The routing id that `connect` gave it, which outranks the peer's own. */
  readonly connectRoutingId: Buffer | undefined
  /** It belongs to a `connect`. */
  readonly dials: boolean
  /** What a Router or Stream calls it. */
  routingId: Buffer | undefined
  /** The peer on the current connection, or else on the last one. */
  sender: Sender | undefined
  /** The socket still sends and receives through it. */
  attached = true

  constructor(connectRoutingId: Buffer | undefined, dials: boolean) {
    this.dials = dials
    this.connectRoutingId = connectRoutingId
  }

  /** Records who is on the new connection. */
  createSender(info: ConnectionInfo, disconnect: () => void): Sender {
    const {handshake, endpoint} = info
    const routingId = this.routingId ?? handshake.routingId
    const peer = createPeer(info, routingId, disconnect)
    return (this.sender = {pipe: this, peer, routingId, endpoint, memory: memoryOf(handshake)})
  }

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
  /**
   * Discards what is queued. If nothing was and `mayRedial` is set, replaces an outgoing connection
   * with a new one. Returns whether it did either.
   */
  abstract reset(mayRedial: boolean): boolean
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
