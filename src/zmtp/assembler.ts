import {ProtocolError} from "./errors.js"
import {SMALL_COMMAND_SIZE, FRAME_OVERHEAD, MAX_MESSAGE_FRAMES, type SizeLimits} from "./limits.js"

/** Gathers frames into messages, within the size limits. */
export class Assembler {
  readonly #limits: SizeLimits
  #frames: Buffer[] | undefined
  #bytes = 0

  constructor(limits: SizeLimits) {
    this.#limits = limits
  }

  /** Throws unless a data frame of this size fits. */
  checkFrame(size: number): void {
    const {frame, message, memory} = this.#limits
    if (size > frame) throw tooLarge(`a frame of ${size} bytes; the limit is ${frame}`)
    if (this.#bytes + size > message) throw tooLarge(`a message of more than ${message} bytes`)
    if (this.costWith(size) > memory) {
      throw tooLarge(`a message that takes more than maxPeerMemory (${memory} bytes)`)
    }
  }

  /** The largest data frame that fits: as the next of this message, or in any message. */
  largestFrame(isNext: boolean): number {
    const {frame, message, memory} = this.#limits
    if (!isNext) return Math.min(frame, memory)
    return Math.min(frame, message - this.#bytes, memory - this.costWith(0))
  }

  /** The memory that the message would take with one more frame of this size. */
  costWith(size: number): number {
    return this.#bytes + size + FRAME_OVERHEAD * (1 + (this.#frames?.length ?? 0))
  }

  /** Throws unless a command of this size fits. */
  checkCommand(size: number): void {
    if (size > SMALL_COMMAND_SIZE) this.checkFrame(size)
  }

  /** Returns the message, if this frame completes one. */
  add(frame: Buffer, more: boolean): Buffer[] | undefined {
    let frames = this.#frames
    if (frames === undefined) frames = [frame]
    else frames.push(frame)

    if (!more) {
      this.#frames = undefined
      this.#bytes = 0
      return frames
    }
    if (frames.length === MAX_MESSAGE_FRAMES) {
      throw tooLarge(`a message of more than ${MAX_MESSAGE_FRAMES} frames`)
    }
    this.#frames = frames
    this.#bytes += frame.length
    return undefined
  }

  /**
   * Counts a command that arrives inside a multipart message towards that message's size. A shared
   * frame keeps its whole chunk alive, so a peer could otherwise use commands as padding to make
   * each small frame retain a full chunk.
   */
  countCommand(size: number): void {
    if (this.#frames !== undefined) this.#bytes += size
  }
}

export class TooLarge extends ProtocolError {}

export function tooLarge(what: string): ProtocolError {
  return new TooLarge("ERR_ZMTP_UNSPECIFIED", `size limit exceeded: the peer sent ${what}`)
}
