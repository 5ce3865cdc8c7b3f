/** Our extension of ZMTP: its handshake properties and its commands. See docs/extension.md. */
import {EMPTY, sizeOf} from "../util/bytes.js"
import {encodeCommand} from "./commands.js"
import {ProtocolError} from "./errors.js"
import {type Frames, readUint32, writeUint32} from "./frame.js"
import {FRAME_OVERHEAD, type SizeLimits} from "./limits.js"
import {findProperty, type Property} from "./metadata.js"
import type {SocketTypeName} from "./socket-types.js"

export const EXTENSION_PROPERTY = "X-Purezmq"
/** A property of its own, because a peer may take any change to the other for another version. */
export const SERVES_PROPERTY = "X-Serves"

/** The others have no work to stop. */
const TYPES = "REQ REP DEALER ROUTER PUSH PULL CLIENT SERVER SCATTER GATHER".split(" ")

export type ExtensionCommand =
  /** Send me no more work. */
  | {readonly name: "DRAIN"}
  /** I have sent my last work. */
  | {readonly name: "DRAINED"}
  /** I am closing, and have taken this many messages since your DRAINED. */
  | {readonly name: "TAKEN"; readonly count: number}
  /** `serve` has begun to read my messages, or has stopped. */
  | {readonly name: "SERVES"; readonly serves: boolean}

/** What a socket that has the extension says of itself in its handshake. */
export interface Announcement {
  /** What it accepts. Infinity unless its program has set a limit. */
  readonly limits: Pick<SizeLimits, "frame" | "memory">
  readonly serves: boolean
}

export function hasExtension(type: SocketTypeName): boolean {
  return TYPES.includes(type)
}

/** As short as can be, because libzmq applies its own size limit to READY. */
export function encodeAnnouncement({limits: {frame, memory}, serves}: Announcement): Property[] {
  const numbers = memory < Infinity ? [frame, memory] : frame < Infinity ? [frame] : []
  const value = [1, ...numbers.map(limit => Math.min(limit, Number.MAX_SAFE_INTEGER))].join(" ")
  const properties: Property[] = [[EXTENSION_PROPERTY, Buffer.from(value)]]
  return serves ? [...properties, [SERVES_PROPERTY, EMPTY]] : properties
}

/** Undefined if there is none, or for a version that we do not know. */
export function parseAnnouncement(properties: readonly Property[]): Announcement | undefined {
  const value = findProperty(properties, EXTENSION_PROPERTY)?.toString("latin1") ?? ""
  const match = /^1(?: (\d{1,16})(?: (\d{1,16}))?)?(?: |$)/.exec(value)
  if (match === null) return undefined
  return {
    limits: {frame: Number(match.at(1) ?? Infinity), memory: Number(match.at(2) ?? Infinity)},
    serves: findProperty(properties, SERVES_PROPERTY) !== undefined,
  }
}

export function isTooLargeFor({frame, memory}: Announcement["limits"], frames: Frames): boolean {
  if (frame === Infinity && memory === Infinity) return false
  return (
    frames.some(({length}) => length > frame) ||
    sizeOf(frames) + FRAME_OVERHEAD * frames.length > memory
  )
}

export function encodeExtensionCommand(command: ExtensionCommand): Buffer {
  if (command.name === "SERVES")
    return encodeCommand("SERVES", Uint8Array.of(Number(command.serves)))
  if (command.name !== "TAKEN") return encodeCommand(command.name)
  const count = Buffer.alloc(4)
  writeUint32(count, 0, command.count >>> 0)
  return encodeCommand("TAKEN", count)
}

/** Undefined for a name that is not the extension's. */
export function parseExtensionCommand(name: string, data: Buffer): ExtensionCommand | undefined {
  if (name === "DRAIN" || name === "DRAINED") return {name}
  if (name === "SERVES" && data.length >= 1) return {name, serves: data[0] !== 0}
  if (name === "TAKEN" && data.length >= 4) return {name, count: readUint32(data, 0)}
  if (name !== "SERVES" && name !== "TAKEN") return undefined
  const problem = `the peer's ${name} is malformed`
  throw new ProtocolError("ERR_ZMTP_MALFORMED_COMMAND_UNSPECIFIED", problem)
}
