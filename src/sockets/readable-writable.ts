import type {Key} from "../keys/key.js"
import type {Assignable, KeyOptionName} from "../core/options/types.js"
import type {Peer} from "../core/pipes/peer.js"
import type {AbortOptions} from "../util/abort.js"
import type {Context} from "./context.js"
import type {Message, MessageLike} from "../core/pipes/message.js"
import type {HandlerOptions} from "../services/serving/handler-options.js"
import type {Socket} from "./socket.js"

/**
 * What a socket's constructor takes. A key's type allows `undefined`, because a certificate's
 * `secretKey` may be that. It throws, and so never turns CURVE off.
 */
export type SocketOptions<S extends Socket> = Omit<Assignable<S>, KeyOptionName> & {
  [Name in KeyOptionName]?: Key | null | undefined
} & {context?: Context}

/** A socket that can send. */
export interface Writable<
  M extends MessageLike | MessageLike[] = MessageLike | MessageLike[],
  O extends [...object[]] = [],
> {
  /** How many messages may be queued for one peer. 0 is no limit. Default: 1,000. */
  sendHighWaterMark: number
  /** Milliseconds that `send` may wait before it rejects with EAGAIN. Default: -1, for ever. */
  sendTimeout: number
  /**
   * The size of the kernel's buffer in bytes, for udp only. Default: -1, which leaves it to the
   * system.
   */
  sendBufferSize: number
  /** The hop limit of what is sent to a udp multicast address. Default: 1, the local network. */
  multicastHops: number

  /**
   * Resolves when the message is queued. Its frames are copied, so their buffers can be reused.
   *
   * While the only peer is far behind on large messages, it may wait briefly, so that a loop does
   * not fill memory with copies.
   */
  send(
    message: M,
    ...options: O extends [infer First] ? [options: First & AbortOptions] : [options?: AbortOptions]
  ): Promise<void>
}

/** A socket that can receive. */
export interface Readable<M extends object[] = Message[]> {
  /**
   * How many messages from one peer may be unread before reading stops. 0 is no limit. Default:
   * 1,000.
   */
  receiveHighWaterMark: number
  /** Milliseconds that `receive` may wait before it rejects with EAGAIN. Default: -1, for ever. */
  receiveTimeout: number
  /** The size of the kernel's buffer in bytes, for udp only. Default: -1, which means 4 MiB. */
  receiveBufferSize: number

  /** Resolves with the frames of the next message. It waits for as long as `receiveTimeout`. */
  receive(options?: AbortOptions): Promise<M>
  /** Like `receive`, and says who sent the message. */
  receiveFrom(options?: AbortOptions): Promise<{frames: M; peer: Peer}>
  /**
   * Calls `handler` with each message, one at a time unless `concurrency` says more. Resolves when
   * the socket closes or, after an abort, when the running handlers have finished.
   */
  consume(
    handler: (frames: M, from: {peer: Peer}) => unknown,
    options?: HandlerOptions<M, unknown>,
  ): Promise<void>
  /** Receives until the socket is closed. */
  [Symbol.asyncIterator](): AsyncIterator<M, undefined>
}
