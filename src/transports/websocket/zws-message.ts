/** The two kinds of ZWS message that we add for pages. Like a frame, each starts with a byte of flags. */
import {readUint32} from "../../zmtp/frame.js"

/** Ours: the next message continues this frame. The last piece has the frame's own flags. */
const ZWS_PIECE = 0x04
/** Ours: the total credit that the peer has, as 64 bits. */
const ZWS_GRANT = 0x08
export const GRANT_SIZE = 9

/** The size of every piece but the last. It takes 66 ms at 2 Mbit/s. */
export const PIECE_SIZE = 16 * 1024

/** Cuts a frame's message into pieces, and a last message with the frame's own flags. */
export function toPieces(message: Uint8Array): Uint8Array[] {
  if (message.length <= 1 + PIECE_SIZE) return [message]
  const pieces = []
  for (let at = 1; at < message.length; at += PIECE_SIZE) {
    const flags = at + PIECE_SIZE < message.length ? ZWS_PIECE : message[0]
    pieces.push(Buffer.concat([Uint8Array.of(flags), message.subarray(at, at + PIECE_SIZE)]))
  }
  return pieces
}

/** The reverse. */
export function fromPieces(pieces: Buffer[], last: Buffer): Buffer {
  return Buffer.concat([last.subarray(0, 1), ...[...pieces, last].map(piece => piece.subarray(1))])
}

export function isPiece(message: Buffer): boolean {
  return message[0] === ZWS_PIECE && message.length === 1 + PIECE_SIZE
}

export function encodeGrant(total: number): Buffer {
  const message = Buffer.allocUnsafe(GRANT_SIZE)
  message[0] = ZWS_GRANT
  message.writeUInt32BE(Math.floor(total / 2 ** 32), 1)
  message.writeUInt32BE(total % 2 ** 32, 5)
  return message
}

/** Undefined if the message is not a grant. */
export function parseGrant(message: Buffer): number | undefined {
  if (message[0] !== ZWS_GRANT || message.length !== GRANT_SIZE) return undefined
  return readUint32(message, 1) * 2 ** 32 + readUint32(message, 5)
}
