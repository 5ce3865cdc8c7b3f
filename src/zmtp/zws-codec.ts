import {asBuffer, EMPTY, freeIfDisposable} from "../util/bytes.js"
import type {Codec} from "./codec.js"
import {encodeCommand, parseCommand} from "./commands.js"
import {Connection, type ConnectionHandler, type ConnectionSettings} from "./connection.js"
import {type HangUp, ProtocolError} from "./errors.js"
import {COMMAND, type FrameWriter, MORE} from "./frame.js"
import {encodeMetadata, findProperty, parseMetadata} from "./metadata.js"
import type {Output} from "./output.js"

/** ZWS keeps ZMTP's bit for MORE, and moves that for COMMAND. */
export const ZWS_COMMAND = 0x02

/**
 * ZWS 2.0 (RFC 45): each frame is one WebSocket message, after one byte of flags. So each chunk that
 * it takes, and each that it puts in its output, is a whole message.
 */
export class ZwsCodec implements Codec, FrameWriter {
  readonly connection: Connection
  readonly output: Output
  keptChunk = false
  readonly #mechanism: string
  /** In bare ZWS2.0, each side's routing id stands in for its READY. */
  readonly #idIsDue = {ours: false, theirs: false}

  constructor(settings: ConnectionSettings, output: Output, handler: ConnectionHandler) {
    this.output = output
    this.connection = new Connection(settings, this, handler)
    this.#mechanism = settings.mechanism.name
  }

  /** Call when the subprotocol is known, which says what a greeting would. */
  start(hasNoHandshake: boolean): void {
    const mechanism = hasNoHandshake ? "NULL" : this.#mechanism
    this.#idIsDue.ours = this.#idIsDue.theirs = hasNoHandshake
    // As in ZMTP 3.0, subscriptions are messages.
    this.connection.start({mechanism, hasNoHandshake, speaks31: false, looksLikeLibzmq: false})
  }

  /** `message` has passed {@link isFrame}. */
  receive(message: Buffer): number {
    const {length} = message
    const flags = message[0] === ZWS_COMMAND || this.#idIsDue.theirs ? COMMAND : message[0]
    if (!this.connection.checkHeader(flags, length - 1)) return 0
    if (this.#idIsDue.theirs) this.#receiveRoutingId(message.subarray(1))
    else this.keptChunk = this.connection.onFrame(flags, message, 1, length)
    return length
  }

  explainHangUp(): HangUp | ProtocolError {
    return this.connection.explainHangUp()
  }

  write(flags: number, body: Uint8Array): void {
    const command = this.#idIsDue.ours ? parseCommand(asBuffer(body)) : undefined
    if (command?.name === "READY") {
      this.#idIsDue.ours = false
      this.write(0, findProperty(parseMetadata(command.data), "Identity") ?? EMPTY)
      return
    }
    const at = this.reserve(flags, body.length)
    this.output.slab.set(body, at)
    freeIfDisposable(body)
  }

  reserve(flags: number, size: number): number {
    const {output} = this
    const at = output.reserve(1 + size)
    output.slab[at] = flags & COMMAND ? ZWS_COMMAND : flags & MORE
    output.endChunk()
    return at + 1
  }

  #receiveRoutingId(id: Buffer): void {
    const properties = encodeMetadata([
      ["Socket-Type", EMPTY],
      ["Identity", id],
    ])
    const ready = encodeCommand("READY", properties)
    this.#idIsDue.theirs = false
    this.connection.onFrame(COMMAND, ready, 0, ready.length)
  }
}

export function isFrame(message: Uint8Array): boolean {
  return message.length > 0 && message[0] <= ZWS_COMMAND
}

export function notAFrame(): ProtocolError {
  const problem = "the peer sent a WebSocket message that is not a ZWS frame"
  return new ProtocolError("ERR_ZMTP_UNSPECIFIED", problem)
}
