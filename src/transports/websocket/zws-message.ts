/** A ZWS message is one byte of flags, and then a frame or a piece of one. */
import {COMMAND, MORE} from "../../zmtp/frame.js"

/** ZWS keeps ZMTP's bit for MORE, and moves that for COMMAND. */
export const ZWS_COMMAND = 0x02
/** Ours: the next message continues this frame. The last piece has the frame's own flags. */
const ZWS_PIECE = 0x04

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

function fill(message: Buffer, flags: number, body: Buffer): Buffer {
  message[0] = flags
  message.set(body, 1)
  return message
}
