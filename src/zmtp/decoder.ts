import {free} from "../util/bytes.js"
import {ProtocolError} from "./errors.js"
import {COMMAND, LONG, LONG_HEADER, readUint32, SHORT_HEADER} from "./frame.js"
import {PartialBody} from "./partial-body.js"

export interface FrameSink {
  /**
   * Called before any of the body is buffered. Throw to reject the frame; return false to defer it.
   */
  checkHeader(flags: number, size: number): boolean
  /** The body is `bytes[start, end)`, which the sink may change. Returns whether it has kept `bytes`. */
  onFrame(flags: number, bytes: Buffer, start: number, end: number): boolean
}

const INCOMPLETE = -1

/**
 * Splits a byte stream into frames. A frame that lies within one chunk is passed on in place; one
 * that spans chunks is put together as they come.
 */
export class Decoder {
  /** Whether the sink has kept the chunk that was last pushed. */
  keptChunk = false

  readonly #sink: FrameSink
  /** The start of a header that the last chunk cut short. */
  readonly #header = new Uint8Array(LONG_HEADER)
  #headerLength = 0
  #flags = 0
  #body: PartialBody | undefined
  #largestCompleted = 0

  constructor(sink: FrameSink) {
    this.#sink = sink
  }

  /** Takes ownership of `chunk`. Returns where it stopped: the rest has to be pushed again. */
  push(chunk: Buffer, offset = 0): number {
    const sink = this.#sink
    const length = chunk.length
    this.keptChunk = false
    if (this.#body !== undefined) offset = this.#continueBody(this.#body, chunk, offset)
    while (offset < length) {
      const isSplit = this.#headerLength > 0 || length - offset < headerSize(chunk[offset])
      const start = isSplit ? this.#gatherHeader(chunk, offset) : offset + headerSize(chunk[offset])
      if (start === INCOMPLETE) return length

      const header = isSplit ? this.#header : chunk
      const at = isSplit ? 0 : offset
      const flags = header[at]
      const size = sizeIn(header, at)
      if (!sink.checkHeader(flags, size)) return offset
      this.#headerLength = 0

      offset = start + size
      if (offset > length) {
        this.#flags = flags
        this.#body = new PartialBody(size, this.#largestCompleted)
        return this.#continueBody(this.#body, chunk, start)
      }
      if (sink.onFrame(flags, chunk, start, offset)) this.keptChunk = true
    }
    return offset
  }

  /**
   * Returns where the header ends in `chunk`. The bytes that complete it are not consumed until
   * `checkHeader` accepts the frame.
   */
  #gatherHeader(chunk: Buffer, offset: number): number {
    const header = this.#header
    let length = this.#headerLength
    while (offset < chunk.length) {
      header[length++] = chunk[offset++]
      if (length === headerSize(header[0])) return offset
    }
    this.#headerLength = length
    return INCOMPLETE
  }

  #continueBody(body: PartialBody, chunk: Buffer, start: number): number {
    const end = Math.min(chunk.length, start + body.missing)
    if (end - start === body.size) {
      this.#body = undefined
      if (this.#sink.onFrame(this.#flags, chunk, start, end)) this.keptChunk = true
      return end
    }
    if (end > start) body.add(chunk, start, end)
    if (body.missing > 0) return end
    this.#body = undefined
    this.#largestCompleted = Math.max(this.#largestCompleted, body.size)
    if (!this.#sink.onFrame(this.#flags, body.bytes, 0, body.size)) free(body.bytes)
    return end
  }
}

function sizeIn(header: Uint8Array, at: number): number {
  const flags = header[at]
  // The other bits are reserved, and a command never has the MORE bit.
  if ((flags & ~LONG) > COMMAND) throw badFlags(flags)
  if (!(flags & LONG)) return header[at + 1]
  // Past 2^53 this is inexact, and far past every limit.
  return readUint32(header, at + 1) * 2 ** 32 + readUint32(header, at + 5)
}

function headerSize(flags: number): number {
  return flags & LONG ? LONG_HEADER : SHORT_HEADER
}

function badFlags(flags: number): ProtocolError {
  const message = `the peer sent a frame with invalid flags 0x${flags.toString(16)}`
  return new ProtocolError("ERR_ZMTP_UNSPECIFIED", message)
}
