import {EMPTY} from "../util/bytes.js"
import {ProtocolError} from "./errors.js"
import {COMMAND, LONG, LONG_HEADER, readUint32, SHORT_HEADER} from "./frame.js"

export interface FrameSink {
  /** Called before any of the body is kept. Throws to refuse the frame; false puts it off. */
  checkHeader(flags: number, size: number): boolean
  /** The body is `bytes[start, end)`, which the sink may keep and change. */
  onFrame(flags: number, bytes: Buffer, start: number, end: number): void
}

const PUT_OFF = -1

/**
 * Splits a byte stream into frames. A frame that lies within one chunk is passed on in place; one
 * that spans chunks is joined when its last byte has come.
 */
export class Decoder {
  readonly #sink: FrameSink
  /** The start of a header that the last chunk cut short. */
  readonly #header = new Uint8Array(LONG_HEADER)
  #headerLength = 0
  #flags = 0
  #body: PartialBody | undefined

  constructor(sink: FrameSink) {
    this.#sink = sink
  }

  /** Takes ownership of `chunk`. Returns where it stopped: the rest has to be pushed again. */
  push(chunk: Buffer, offset = 0): number {
    const length = chunk.length
    while (offset < length) {
      let next: number
      if (this.#body !== undefined) {
        next = this.#continueBody(this.#body, chunk, offset)
      } else if (this.#headerLength > 0 || length - offset < headerSize(chunk[offset])) {
        next = this.#continueHeader(chunk, offset)
      } else {
        next = this.#beginFrame(chunk, offset, chunk, offset + headerSize(chunk[offset]))
      }
      if (next === PUT_OFF) break
      offset = next
    }
    return offset
  }

  #continueHeader(chunk: Buffer, offset: number): number {
    const header = this.#header
    header[this.#headerLength++] = chunk[offset++]
    if (this.#headerLength < headerSize(header[0])) return offset
    const next = this.#beginFrame(header, 0, chunk, offset)
    this.#headerLength = next === PUT_OFF ? this.#headerLength - 1 : 0
    return next
  }

  #beginFrame(header: Uint8Array, at: number, chunk: Buffer, start: number): number {
    const flags = header[at]
    // The other bits are reserved, and a command never has more to come.
    if ((flags & ~LONG) > COMMAND) throw badFlags(flags)
    // Past 2^53 this is inexact, and far past every limit.
    const size =
      flags & LONG
        ? readUint32(header, at + 1) * 2 ** 32 + readUint32(header, at + 5)
        : header[at + 1]
    if (!this.#sink.checkHeader(flags, size)) return PUT_OFF

    const end = start + size
    if (end <= chunk.length) {
      this.#sink.onFrame(flags, chunk, start, end)
      return end
    }
    this.#flags = flags
    this.#body = new PartialBody(size)
    return start
  }

  #continueBody(body: PartialBody, chunk: Buffer, offset: number): number {
    const end = Math.min(chunk.length, offset + body.missing)
    body.add(chunk.subarray(offset, end))
    if (body.missing === 0) {
      this.#body = undefined
      const bytes = body.join()
      this.#sink.onFrame(this.#flags, bytes, 0, bytes.length)
    }
    return end
  }
}

function headerSize(flags: number): number {
  return flags & LONG ? LONG_HEADER : SHORT_HEADER
}

function badFlags(flags: number): ProtocolError {
  const message = `the peer sent a frame with invalid flags 0x${flags.toString(16)}`
  return new ProtocolError("ERR_ZMTP_UNSPECIFIED", message)
}

const BLOCK_SIZE = 2048

/**
 * The received part of a frame. Nothing is allocated for the size that the peer announced. Small
 * pieces are packed into blocks, so that a peer that sends single bytes costs no Buffer per byte:
 * memory stays under twice the bytes received, plus one block and the first chunk.
 */
class PartialBody {
  readonly #pieces: Buffer[] = []
  #block: Buffer = EMPTY
  #blockLength = 0

  constructor(public missing: number) {}

  add(piece: Buffer): void {
    this.missing -= piece.length
    const isFirst = this.#pieces.length === 0
    if (isFirst || this.missing === 0 || piece.length >= BLOCK_SIZE) {
      this.#closeBlock()
      this.#pieces.push(piece)
      return
    }
    const copied = piece.copy(this.#block, this.#blockLength)
    this.#blockLength += copied
    if (copied === piece.length) return
    this.#closeBlock()
    this.#block = Buffer.allocUnsafeSlow(BLOCK_SIZE)
    this.#blockLength = piece.copy(this.#block, 0, copied)
  }

  join(): Buffer {
    const pieces = this.#pieces
    if (pieces.length === 1) return pieces[0]
    // Not Buffer.concat: a PLAIN password could end up in the pool that it draws from.
    const whole = Buffer.allocUnsafeSlow(pieces.reduce((total, piece) => total + piece.length, 0))
    let offset = 0
    for (const piece of pieces) offset += piece.copy(whole, offset)
    return whole
  }

  #closeBlock(): void {
    if (this.#blockLength > 0) this.#pieces.push(this.#block.subarray(0, this.#blockLength))
    this.#block = EMPTY
    this.#blockLength = 0
  }
}
