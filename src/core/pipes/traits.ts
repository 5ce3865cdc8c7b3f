import type {SocketTypeName} from "../../zmtp/socket-types.js"

/** What a socket type asks of its pipes and connections. Plain data, so it can cross a thread. */
export interface Traits {
  readonly name: SocketTypeName
  readonly sends: boolean
  readonly receives: boolean
  /** A `connect` has a pipe, and so a queue, while it has no connection. */
  readonly queuesOffline: boolean
  /**
   * Queued messages are meant for one peer, and not for whichever connects at its endpoint next.
   * The peer is identified by its key or user id, or by its routing id as well.
   */
  readonly addressed: false | "by key" | "by routing id"
  /** Each message goes to any one of its peers, so another can take the place of one that leaves. */
  readonly choosesPeer: boolean
  /** A full queue loses messages, instead of making the sender wait. */
  readonly dropsWhenFull: boolean
  /** A second connection to one endpoint would only skew or double the traffic. */
  readonly connectsOnce: boolean
  /** The command with which it sends its subscriptions or groups to each new peer. */
  readonly subscribeCommand?: "SUBSCRIBE" | "JOIN"
  /** A lower limit on incoming messages, for a type that has no use for them. */
  readonly maxIncomingSize?: number
}
