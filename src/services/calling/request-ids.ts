import {ownCopy} from "../../util/bytes.js"
import {type Frames, readUint32, writeUint32} from "../../zmtp/frame.js"

const ID_SIZE = 8
/** No text in UTF-8 starts with this byte, so a program's own messages are not taken for replies. */
const MARKER_BYTE = 0xff

/**
 * An id is MARKER_BYTE, three bytes that tell this socket from an earlier one, and a serial number.
 */
export class RequestIds {
  readonly #prefix = MARKER_BYTE * 2 ** 24 + random(24)
  readonly prefix = ownCopy(this.frameOf(0), 0, 4)
  #serial = random(32) | 0

  next(): number {
    return (this.#serial = (this.#serial + 1) | 0)
  }

  frameOf(serial: number): Buffer {
    const id = Buffer.allocUnsafe(ID_SIZE)
    writeUint32(id, 0, this.#prefix)
    writeUint32(id, 4, serial >>> 0)
    return id
  }

  /** Nothing for an id that this socket did not make. */
  serialOf(id: Uint8Array): number | undefined {
    return readUint32(id, 0) === this.#prefix ? readUint32(id, 4) | 0 : undefined
  }
}

/** Whether it has the envelope of a call, or of its reply. */
export function hasRequestId(frames: Frames): boolean {
  const [id] = frames
  return (
    frames.length > 1 && frames[1].length === 0 && id.length === ID_SIZE && id[0] === MARKER_BYTE
  )
}

function random(bits: number): number {
  return Math.floor(Math.random() * 2 ** bits)
}
