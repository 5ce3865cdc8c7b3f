/** The extension for services: its handshake property and its commands. See docs/extension.md. */
import {EMPTY, ownCopy, sizeOf} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import {encodeCommand, readShortString, shortString} from "./commands.js"
import {ProtocolError} from "./errors.js"
import type {Frames} from "./frame.js"
import {FRAME_OVERHEAD, type SizeLimits} from "./limits.js"
import type {SocketTypeName} from "./socket-types.js"

export const EXTENSION_PROPERTY = "X-Purezmq"

/** With these, a FAIL fits in SMALL_COMMAND_SIZE. */
const MAX_CODE_BYTES = 64
const MAX_TEXT_BYTES = 400
const MAX_CALL_PREFIX = 16
const CALL_NUMBER_SIZE = 4

/** The others have no work to stop, and no calls. */
const TYPES: readonly SocketTypeName[] = [
  "REQ",
  "REP",
  "DEALER",
  "ROUTER",
  "PUSH",
  "PULL",
  "CLIENT",
  "SERVER",
  "SCATTER",
  "GATHER",
]

/** Why a call has failed. Its index is its byte on the wire. */
const FAILURE_REASONS = ["service error", "handler failed", "waited too long", "too large"] as const

export interface CallFailure {
  readonly reason: (typeof FAILURE_REASONS)[number]
  /** Those of a ServiceError. Otherwise empty. */
  readonly code: string
  readonly text: string
}

export type ServiceCommand =
  /** Send me no more work. */
  | {readonly name: "DRAIN"}
  /** I have sent my last work. */
  | {readonly name: "DRAINED"}
  /** From here on, a message is a call if its first frame starts with `prefix`. Without one, none is. */
  | {readonly name: "CALLS"; readonly prefix: Buffer | undefined}
  /** I have given this call up. */
  | {readonly name: "ABORT"; readonly call: number}
  /** This call of yours will get no reply. */
  | ({readonly name: "FAIL"; readonly call: number} & CallFailure)

/** What a peer that has announced the extension accepts. */
export type PeerLimits = Pick<SizeLimits, "frame" | "memory">

export function hasExtension(type: SocketTypeName): boolean {
  return TYPES.includes(type)
}

/** The version, and then only the limits that the program has set: libzmq's own limit applies to READY. */
export function encodeAnnouncement({frame, memory}: SizeLimits, isFrameLimitSet: boolean): Buffer {
  const limits = memory < Infinity ? [frame, memory] : isFrameLimitSet ? [frame] : []
  return Buffer.from(
    [1, ...limits.map(limit => Math.min(limit, Number.MAX_SAFE_INTEGER))].join(" "),
  )
}

/** Undefined for a version that we do not know. */
export function parseAnnouncement(value: Buffer | undefined): PeerLimits | undefined {
  const match = /^1(?: (\d{1,16})(?: (\d{1,16}))?)?$/.exec(value?.toString("latin1") ?? "")
  if (match === null) return undefined
  return {frame: Number(match.at(1) ?? Infinity), memory: Number(match.at(2) ?? Infinity)}
}

export function isTooLargeFor({frame, memory}: PeerLimits, frames: Frames): boolean {
  if (frame === Infinity) return false
  return (
    frames.some(({length}) => length > frame) ||
    sizeOf(frames) + FRAME_OVERHEAD * frames.length > memory
  )
}

export function tooLargeForPeer(): Error {
  return errnoError("EMSGSIZE", "the request is larger than the peer accepts")
}

/** A call's number is the last four bytes of its first frame, or 0 if that is shorter. */
export function callNumberOf([id]: Frames): number {
  let number = 0
  if (id.length >= CALL_NUMBER_SIZE)
    for (let i = id.length - CALL_NUMBER_SIZE; i < id.length; i++) number = (number << 8) | id[i]
  return number
}

export function isCall([id]: Frames, prefix: Buffer | undefined): boolean {
  if (prefix === undefined) return false
  for (let i = 0; i < prefix.length; i++) if (id[i] !== prefix[i]) return false
  return true
}

export function failure(reason: CallFailure["reason"], code = "", text = ""): CallFailure {
  return {reason, code: truncate(code, MAX_CODE_BYTES), text: truncate(text, MAX_TEXT_BYTES)}
}

export function encodeServiceCommand(command: ServiceCommand): Buffer {
  switch (command.name) {
    case "DRAIN":
    case "DRAINED":
      return encodeCommand(command.name)
    case "CALLS":
      return encodeCommand("CALLS", command.prefix ? shortString(command.prefix) : EMPTY)
    case "ABORT":
      return encodeCommand("ABORT", encodeCallNumber(command.call))
    case "FAIL":
      return encodeCommand(
        "FAIL",
        encodeCallNumber(command.call),
        Uint8Array.of(FAILURE_REASONS.indexOf(command.reason)),
        shortString(Buffer.from(command.code)),
        Buffer.from(command.text),
      )
  }
}

/** Undefined for a name that is not the extension's. The result keeps no view of `data`. */
export function parseServiceCommand(name: string, data: Buffer): ServiceCommand | undefined {
  switch (name) {
    case "DRAIN":
    case "DRAINED":
      return {name}
    case "CALLS": {
      if (data.length === 0) return {name, prefix: undefined}
      const prefix = readShortString(data, 0)
      if (prefix === undefined || prefix.length > MAX_CALL_PREFIX) throw malformed(name)
      return {name, prefix: ownCopy(prefix)}
    }
    case "ABORT":
      if (data.length < CALL_NUMBER_SIZE) throw malformed(name)
      return {name, call: data.readInt32BE()}
    case "FAIL": {
      const code = readShortString(data, CALL_NUMBER_SIZE + 1)
      if (code === undefined) throw malformed(name)
      const reason = FAILURE_REASONS.at(data[CALL_NUMBER_SIZE]) ?? "handler failed"
      const textAt = CALL_NUMBER_SIZE + 2 + code.length
      const text = data.toString("utf8", textAt, textAt + MAX_TEXT_BYTES)
      return {name, call: data.readInt32BE(), ...failure(reason, code.toString(), text)}
    }
    default:
      return undefined
  }
}

function encodeCallNumber(call: number): Buffer {
  const bytes = Buffer.alloc(CALL_NUMBER_SIZE)
  bytes.writeInt32BE(call)
  return bytes
}

/** Cuts between characters. */
function truncate(text: string, maxBytes: number): string {
  if (text === "") return text
  const bytes = new Uint8Array(maxBytes)
  return text.slice(0, new TextEncoder().encodeInto(text, bytes).read)
}

function malformed(name: string): ProtocolError {
  return new ProtocolError(
    "ERR_ZMTP_MALFORMED_COMMAND_UNSPECIFIED",
    `the peer's ${name} is malformed`,
  )
}
