import {joinSecret, printable} from "../util/bytes.js"
import {ProtocolError} from "./errors.js"

export interface Command {
  readonly name: string
  readonly data: Buffer
}

/** The commands that change a receiver's subscriptions or groups. */
export type SubscriptionCommand = "SUBSCRIBE" | "CANCEL" | "JOIN" | "LEAVE"

/** libzmq keeps a TTL in 16 bits of milliseconds, and a larger one wraps around there. */
const MAX_TTL = 65_500
const TTL_UNIT = 100
const MAX_PING_CONTEXT = 16

/**
 * Under PLAIN, libzmq sends and expects this in place of ERROR's name and length byte: its source
 * has "\x05ERROR", and C reads "\x05E" as one character.
 */
const LIBZMQ_PLAIN_ERROR = Buffer.from("\x5eRROR", "latin1")

export function encodeCommand(name: string, ...data: Uint8Array[]): Buffer {
  return joinSecret(shortString(Buffer.from(name, "latin1")), ...data)
}

export function parseCommand(body: Buffer): Command {
  if (body[0] === LIBZMQ_PLAIN_ERROR[0] && body.indexOf(LIBZMQ_PLAIN_ERROR) === 0) {
    return {name: "ERROR", data: body.subarray(LIBZMQ_PLAIN_ERROR.length)}
  }
  const name = readShortString(body, 0)
  if (name === undefined || name.length === 0) {
    const message = "the peer sent a command with a missing or truncated name"
    throw new ProtocolError("ERR_ZMTP_MALFORMED_COMMAND_UNSPECIFIED", message)
  }
  return {name: printable(name.toString("latin1")), data: body.subarray(1 + name.length)}
}

/** A length byte followed by up to 255 bytes. */
export function shortString(bytes: Uint8Array): Buffer {
  return joinSecret(Uint8Array.of(bytes.length), bytes)
}

export function readShortString(bytes: Buffer, at: number): Buffer | undefined {
  const end = at + 1 + bytes[at]
  return at < bytes.length && end <= bytes.length ? bytes.subarray(at + 1, end) : undefined
}

export function encodeError(reason: string, forLibzmqPlain: boolean): Buffer {
  const data = shortString(Buffer.from(reason, "latin1"))
  return forLibzmqPlain ? Buffer.concat([LIBZMQ_PLAIN_ERROR, data]) : encodeCommand("ERROR", data)
}

export function parseError(data: Buffer): string {
  const reason = readShortString(data, 0)
  if (reason === undefined) {
    throw new ProtocolError("ERR_ZMTP_MALFORMED_COMMAND_ERROR", "the peer's ERROR is truncated")
  }
  return printable(reason.toString("latin1"))
}

export function encodePing(timeToLive: number): Buffer {
  const units = Math.floor(Math.min(timeToLive, MAX_TTL) / TTL_UNIT)
  return encodeCommand("PING", Uint8Array.of(units >> 8, units))
}

/** Like libzmq, this cuts an overlong context short instead of refusing it. */
export function parsePing(data: Buffer): {timeToLive: number; context: Buffer} {
  if (data.length < 2) {
    throw new ProtocolError("ERR_ZMTP_MALFORMED_COMMAND_UNSPECIFIED", "the peer's PING has no TTL")
  }
  const context = data.subarray(2, 2 + MAX_PING_CONTEXT)
  return {timeToLive: data.readUInt16BE(0) * TTL_UNIT, context}
}

/** ZMTP 3.0's form of a subscription, which is also the one that XPUB and XSUB applications see. */
export function subscriptionFrame(subscribe: boolean, topic: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafeSlow(1 + topic.length)
  frame[0] = Number(subscribe)
  frame.set(topic, 1)
  return frame
}

export function isSubscriptionFrame(frame: Uint8Array): boolean {
  return frame.length > 0 && frame[0] <= 1
}
