import {toOwnBuffer} from "../../util/bytes.js"
import {type Frames, SHARE_THRESHOLD} from "../../zmtp/frame.js"
import {StreamLink} from "./stream-link.js"

/** A Stream socket's connection: plain bytes, with no handshake and no framing. */
export class RawLink extends StreamLink {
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
      if (frame.length < SHARE_THRESHOLD) this.writer.output.write(frame)
      else this.writer.output.share(frame)
    }
  }

  protected decode(chunk: Buffer): number {
    // Read the length first: the I/O thread transfers the chunk, which detaches its buffer.
    const {length} = chunk
    if (!this.handler.hasRoomFor(length)) return 0
    this.handler.onMessage([toOwnBuffer(chunk)])
    return length
  }
}
