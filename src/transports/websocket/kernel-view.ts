import type {KernelView} from "../transport.js"

const MASK_SIZE = 4

/**
 * The KernelView of an outgoing WebSocket connection, with byte counts converted to those of the
 * equivalent ZMTP stream. It lets unsent messages be recovered when the connection is lost.
 */
export class WebSocketKernelView implements KernelView {
  socket: KernelView | undefined
  /** The batch that is being written, or "unknown" if it had to queue behind a ping. */
  #batch: Buffer[] | "unknown" | undefined

  follow(batch: Buffer[] | "unknown" | undefined): void {
    this.#batch = batch
  }

  unwritten(size: number): number | undefined {
    const batch = this.#batch
    // The WebSocket was closing already, and did not take it.
    if (batch === undefined) return size
    if (batch === "unknown") return undefined
    let left = this.socket?.unwritten(batch.reduce((sum, message) => sum + sizeOnWire(message), 0))
    if (left === undefined) return undefined
    let unwritten = 0
    for (let i = batch.length - 1; i >= 0 && left > 0; i--) {
      left -= sizeOnWire(batch[i])
      // Of a frame that was cut, it matters only that its end is missing.
      unwritten += left >= 0 ? sizeInZmtp(batch[i]) : 1
    }
    return Math.min(unwritten, size)
  }

  hasHungUp(): boolean | undefined {
    return this.socket?.hasHungUp()
  }
}

function sizeOnWire({length}: Buffer): number {
  return (length < 126 ? 2 : length < 2 ** 16 ? 4 : 10) + MASK_SIZE + length
}

/** The flags byte is part of the message, and the body's size takes one byte or eight. */
function sizeInZmtp({length}: Buffer): number {
  return length + (length - 1 > 0xff ? 8 : 1)
}
