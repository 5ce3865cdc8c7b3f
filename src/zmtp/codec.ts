import type {Connection} from "./connection.js"
import type {HangUp, ProtocolError} from "./errors.js"

/** Puts a {@link Connection}'s frames on one kind of wire, and takes its peer's off. */
export interface Codec {
  readonly connection: Connection
  /** Something may still refer to the chunk that was last received. */
  readonly keptChunk: boolean
  /** Takes ownership of `chunk`. Returns how much it has used: all, unless the handler has no room. */
  receive(chunk: Buffer): number
  /** The error, with the likely cause, for a peer that disconnects before the handshake is complete. */
  explainHangUp(): HangUp | ProtocolError
}
