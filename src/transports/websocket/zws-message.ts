/** A ZWS message is one byte of flags, and then a frame, a piece of one or a grant of credit. */
import {COMMAND, MORE, readUint32} from "../../zmtp/frame.js"

/** ZWS keeps ZMTP's bit for MORE, and moves that for COMMAND. */
export const ZWS_COMMAND = 0x02
/** Ours: the next message continues this frame. The last piece has the frame's own flags. */
const ZWS_PIECE = 0x04
/** Ours: the total credit that the peer has, as 64 bits. */
const ZWS_GRANT = 0x08
export const GRANT_SIZE = 9

/** The size of every piece but the last. It takes 66 ms at 2 Mbit/s. */
export const PIECE_SIZE = 16 * 1024

/** `flags` are ZMTP's. */
export function encodeMessage(flags: number, body: Buffer): Buffer {
  // A password must stay out of Node's shared pool.
  if (flags & COMMAND) return fill(Buffer.allocUnsafeSlow(1 + body.length), ZWS_COMMAND, body)
  return fill(Buffer.allocUnsafe(1 + body.length), flags & MORE, body)
}

export function encodePiece(piece: Buffer): Buffer {
  return fill(Buffer.allocUnsafe(1 + piece.length), ZWS_PIECE, piece)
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

function fill(message: Buffer, flags: number, body: Buffer): Buffer {
  message[0] = flags
  message.set(body, 1)
  return message
}
