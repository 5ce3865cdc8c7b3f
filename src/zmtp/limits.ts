/**
 * Limits on the memory a peer can consume. Sizes are checked at a frame's header, before its body.
 */

export const MAX_HANDSHAKE_COMMAND = 64 * 1024
export const MAX_PROPERTIES = 64
export const MAX_MESSAGE_BYTES = 1024 ** 3
export const MAX_MESSAGE_FRAMES = 65_536
export const MAX_SUBSCRIPTION_BYTES = 64 * 1024 ** 2

/** The approximate memory cost of a frame, even an empty one that is two bytes on the wire. */
export const FRAME_OVERHEAD = 256

/** Commands of this size pass under any `maxMessageSize`, so that heartbeats always work. */
export const SMALL_COMMAND_SIZE = 512

export interface SizeLimits {
  readonly frame: number
  readonly message: number
  /** The limit on a message's size including FRAME_OVERHEAD for each frame. */
  readonly memory: number
}

/** As in libzmq, `maxMessageSize` applies to each frame. A negative one is not set. */
export function sizeLimits(
  maxMessageSize: number,
  ceiling?: number,
  maxPeerMemory = -1,
): SizeLimits {
  const message = ceiling ?? Math.max(MAX_MESSAGE_BYTES, maxMessageSize)
  const frame = maxMessageSize < 0 ? message : Math.min(maxMessageSize, message)
  return {frame, message, memory: orUnlimited(maxPeerMemory)}
}

export function orUnlimited(limit: number): number {
  return limit < 0 ? Infinity : limit
}
