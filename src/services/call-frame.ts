/**
 * The call frame: the last frame of an envelope, by which a call describes itself. docs/extension.md
 * has its layout. It has no part in ZMTP, so it passes through brokers, and any library can speak it.
 */
import {EMPTY} from "../util/bytes.js"
import type {Frames} from "../zmtp/frame.js"

/** No text in UTF-8 starts with its first byte. */
const SIGNATURE = Buffer.from("\xffzmqcall", "latin1")
const KIND_AT = 8
const ID_AT = 9
const ID_SIZE = 6
const FIELDS_AT = 15
const MAX_SIZE = 8 * 1024

const KINDS = ["unknown", "request", "error", "cancel", "hello"] as const
const ASKS_GREETING = 0x01
const NO_TIME_LIMIT = 2 ** 32 - 1

/** Why a call has failed. Its index is its byte on the wire. */
const FAILURES = ["service error", "handler failed", "overloaded", "no room"] as const
const MAX_CODE_BYTES = 64
const MAX_TEXT_BYTES = 400

/** A successful reply has the frame of its request. */
export interface RequestFrame {
  readonly kind: "request"
  readonly id: number
  /** In ms, or Infinity. */
  readonly timeLeft: number
  readonly asksGreeting: boolean
}

export interface Failure {
  readonly reason: (typeof FAILURES)[number]
  /** Those of a ServiceError. */
  readonly code?: string
  readonly text?: string
}

/** How much a server holds of the requests that it has not started. */
export interface Window {
  readonly messages: number
  readonly bytes: number
}

export type CallFrame =
  | RequestFrame
  | ({readonly kind: "error"; readonly id: number} & Failure)
  | {readonly kind: "cancel"; readonly id: number}
  /** `id` is the last request to have left the server's queue. */
  | ({readonly kind: "hello"; readonly id: number} & Window)
  | {readonly kind: "unknown"}

/** Ids count up from here, and never wrap. They tell a socket from an earlier one with its routing id. */
export function firstCallId(): number {
  return 1 + Math.floor(Math.random() * 2 ** (8 * ID_SIZE - 1))
}

export function encodeRequest(id: number, timeLeft: number, asksGreeting: boolean): Buffer {
  const frame = begin("request", id, 5)
  frame[FIELDS_AT] = asksGreeting ? ASKS_GREETING : 0
  frame.writeUInt32BE(Math.max(0, Math.min(Math.ceil(timeLeft), NO_TIME_LIMIT)), FIELDS_AT + 1)
  return frame
}

// The other kinds are whole messages. They have one empty frame as their body, as a broker expects.

export function cancelMessage(id: number): Frames {
  return [begin("cancel", id, 0), EMPTY, EMPTY]
}

export function helloMessage(id: number, {messages, bytes}: Window): Frames {
  const frame = begin("hello", id, 8)
  frame.writeUInt32BE(messages, FIELDS_AT)
  frame.writeUInt32BE(bytes, FIELDS_AT + 4)
  return [frame, EMPTY, EMPTY]
}

/** The code and the text are cut short so that the frame has at most `limit` bytes. */
export function errorMessage(id: number, failure: Failure, limit = Infinity): Frames {
  const room = Math.max(0, limit - FIELDS_AT - 4)
  const code = truncated(failure.code ?? "", Math.min(MAX_CODE_BYTES, room))
  const text = truncated(failure.text ?? "", Math.min(MAX_TEXT_BYTES, room - code.length))
  const frame = begin("error", id, 4 + code.length + text.length)
  frame[FIELDS_AT] = FAILURES.indexOf(failure.reason)
  frame[FIELDS_AT + 1] = code.length
  frame.writeUInt16BE(text.length, FIELDS_AT + 2)
  frame.set(code, FIELDS_AT + 4)
  frame.set(text, FIELDS_AT + 4 + code.length)
  return [frame, EMPTY, EMPTY]
}

/** Undefined for an ordinary frame. One that is cut short or too large is of an unknown kind. */
export function parseCallFrame(frame: Buffer): CallFrame | undefined {
  if (frame.length <= SIGNATURE.length) return undefined
  for (let i = 0; i < SIGNATURE.length; i++) if (frame[i] !== SIGNATURE[i]) return undefined
  const size = frame.length - FIELDS_AT
  if (size < 0 || frame.length > MAX_SIZE) return {kind: "unknown"}
  const kind = KINDS.at(frame[KIND_AT])
  const id = frame.readUIntBE(ID_AT, ID_SIZE)
  if (kind === "request" && size >= 5) {
    const time = frame.readUInt32BE(FIELDS_AT + 1)
    const asksGreeting = (frame[FIELDS_AT] & ASKS_GREETING) !== 0
    return {kind, id, timeLeft: time === NO_TIME_LIMIT ? Infinity : time, asksGreeting}
  }
  if (kind === "cancel") return {kind, id}
  if (kind === "hello" && size >= 8)
    return {
      kind,
      id,
      messages: frame.readUInt32BE(FIELDS_AT),
      bytes: frame.readUInt32BE(FIELDS_AT + 4),
    }
  if (kind === "error" && size >= 4) {
    const textAt = FIELDS_AT + 4 + frame[FIELDS_AT + 1]
    const end = textAt + frame.readUInt16BE(FIELDS_AT + 2)
    const reason = FAILURES.at(frame[FIELDS_AT]) ?? "handler failed"
    const [code, text] = [
      frame.toString("utf8", FIELDS_AT + 4, textAt),
      frame.toString("utf8", textAt, end),
    ]
    if (end <= frame.length) return {kind, id, reason, code, text}
  }
  return {kind: "unknown"}
}

function begin(kind: CallFrame["kind"], id: number, size: number): Buffer {
  const frame = Buffer.allocUnsafe(FIELDS_AT + size)
  frame.set(SIGNATURE)
  frame[KIND_AT] = KINDS.indexOf(kind)
  frame.writeUIntBE(id, ID_AT, ID_SIZE)
  return frame
}

/** In UTF-8, cut between characters. */
function truncated(text: string, maxBytes: number): Uint8Array {
  if (text === "") return EMPTY
  const bytes = new Uint8Array(maxBytes)
  return bytes.subarray(0, new TextEncoder().encodeInto(text, bytes).written)
}
