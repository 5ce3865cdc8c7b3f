import type {Timer} from "../../platform/node/clock.js"
import {deadline} from "../../platform/deadline.js"
import {isStable, toOwnBuffer} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {StreamLink} from "./stream-link.js"

/**
 * A ZeroMQ peer closes when it has read our FIN, but any other program may keep its side open for
 * good. So it has this long to close, from when the kernel has taken our last byte.
 */
const END_LIMIT = 30_000

/** A Stream socket's connection: plain bytes, with no handshake and no framing. */
export class RawLink extends StreamLink {
  #endTimer: Timer | undefined

  start(): void {
    this.guard(() => {
      this.startReading()
      this.handler.onOpen({socketType: "STREAM", properties: []})
    })
    this.handler.onBatchEnd()
  }

  sendSubscription(): void {
    // Plain bytes have no commands.
  }

  protected encode(frames: Frames): void {
    for (const frame of frames) {
      if (isStable(frame)) this.writer.output.share(frame)
      else this.writer.output.write(frame)
    }
  }

  protected override onEnded(): void {
    this.#endTimer = deadline(END_LIMIT, this.destroy.bind(this))
  }

  protected override release(): void {
    this.#endTimer?.cancel()
  }

  protected decode(chunk: Buffer): number {
    // Read the length first: the I/O thread transfers the chunk, which detaches its buffer.
    const {length} = chunk
    if (!this.handler.hasRoomFor(length)) return 0
    this.handler.onMessage([toOwnBuffer(chunk)])
    return length
  }
}
