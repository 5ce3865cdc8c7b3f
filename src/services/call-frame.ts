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

// The index of each is its byte on the wire.
const KINDS = [
  "unknown",
  "request",
  "error",
  "cancel",
  "hello",
  "item",
  "end",
  "credit",
  "drain",
  "drained",
] as const
const FAILURES = [
  "service error",
  "handler-failed",
  "overloaded",
  "no room",
  "draining",
  "stream not accepted",
  "body not accepted",
  "behind a proxy",
  "no-peer",
  "denied",
  "timeout",
  "connection-lost",
  "closed",
] as const

const ASKS_GREETING = 0x01
const HAS_BODY = 0x02
const HAS_CREDIT = 0x04
const HAS_LABELS = 0x08
const NO_TIME_LIMIT = 2 ** 32 - 1
const REQUEST_SIZE = 5
const WINDOW_SIZE = 8
/** What the other fields of a request leave. */
export const MAX_LABELS_SIZE = MAX_SIZE - FIELDS_AT - REQUEST_SIZE - WINDOW_SIZE

const NOT_RUN = 0x80
const MAX_CODE_BYTES = 64
const MAX_TEXT_BYTES = 400

/** An amount of messages. Their bytes count as `costOf` does. */
export interface Window {
  readonly messages: number
  readonly bytes: number
}

/** A successful reply has the frame of its request. */
export interface RequestFrame {
  readonly kind: "request"
  readonly id: number
  /** In ms, or Infinity. */
  readonly timeLeft: number
  readonly asksGreeting: boolean
  readonly hasBody: boolean
  /** Set if a stream is accepted. */
  readonly credit: Window | undefined
  /** Set if it has a method or headers. They stay encoded until they are needed. */
  readonly labels: Labels | undefined
}

/** A number of headers, then the method, then the name and the value of each header. */
export interface Labels {
  readonly bytes: Buffer
  readonly start: number
}

export type FailureKind = (typeof FAILURES)[number]

export interface Failure {
  readonly reason: FailureKind
  readonly mayHaveRun: boolean
  /** Those of a ServiceError. */
  readonly code?: string
  readonly text?: string
  readonly details?: Buffer
}

export type StreamFrame =
  /** `count` is how many items have gone before it, modulo 2^32. */
  | {readonly kind: "item" | "end"; readonly id: number; readonly count: number}
  | ({readonly kind: "credit"; readonly id: number} & Window)

export type CallFrame =
  | RequestFrame
  | StreamFrame
  | ({readonly kind: "error"; readonly id: number} & Failure)
  | {readonly kind: "cancel" | "drain" | "drained"; readonly id: number}
  /** `id` is the last request to have left the server's queue. */
  | ({readonly kind: "hello"; readonly id: number} & Window)
  | {readonly kind: "unknown"}

const UNKNOWN: CallFrame = {kind: "unknown"}

/** Ids count up from here, and never wrap. They tell a socket from an earlier one with its routing id. */
export function firstCallId(): number {
  return 1 + Math.floor(Math.random() * 2 ** (8 * ID_SIZE - 1))
}

// Writing

export function encodeRequest(request: Omit<RequestFrame, "kind">): Buffer {
  const {id, timeLeft, asksGreeting, hasBody, credit, labels} = request
  const labelsAt = FIELDS_AT + REQUEST_SIZE + (credit ? WINDOW_SIZE : 0)
  const frame = begin("request", id, labelsAt - FIELDS_AT + (labels?.bytes.length ?? 0))
  frame[FIELDS_AT] =
    (asksGreeting ? ASKS_GREETING : 0) |
    (hasBody ? HAS_BODY : 0) |
    (credit ? HAS_CREDIT : 0) |
    (labels ? HAS_LABELS : 0)
  frame.writeUInt32BE(Math.max(0, Math.min(Math.ceil(timeLeft), NO_TIME_LIMIT)), FIELDS_AT + 1)
  if (credit) writeWindow(frame, FIELDS_AT + REQUEST_SIZE, credit)
  if (labels) frame.set(labels.bytes, labelsAt)
  return frame
}

/** A request's frame with nothing in it but the id. */
export function shortReplyFrame(id: number): Buffer {
  const frame = begin("request", id, REQUEST_SIZE)
  frame[FIELDS_AT] = 0
  frame.writeUInt32BE(0, FIELDS_AT + 1)
  return frame
}

/** `texts` are the method, and then each header's name and value. Undefined if they are too large. */
export function encodeLabels(texts: readonly string[]): Labels | undefined {
  let size = 2
  for (const text of texts) size += 2 + Buffer.byteLength(text)
  if (size > MAX_LABELS_SIZE) return undefined
  const bytes = Buffer.allocUnsafe(size)
  let at = bytes.writeUInt16BE((texts.length - 1) / 2)
  for (const text of texts) at = writeText(bytes, at, text)
  return {bytes, start: 0}
}

// The other kinds are whole messages. Each has at least one frame as its body, as a broker expects.

export function signalMessage(kind: "cancel" | "drain" | "drained", id: number): Frames {
  return [begin(kind, id, 0), EMPTY, EMPTY]
}

export function windowMessage(kind: "hello" | "credit", id: number, window: Window): Frames {
  const frame = begin(kind, id, WINDOW_SIZE)
  writeWindow(frame, FIELDS_AT, window)
  return [frame, EMPTY, EMPTY]
}

export function streamMessage(
  kind: "item" | "end",
  id: number,
  count: number,
  body: Frames = [EMPTY],
): Frames {
  const frame = begin(kind, id, 4)
  frame.writeUInt32BE(count >>> 0, FIELDS_AT)
  return [frame, EMPTY, ...body]
}

/** The code and the text are cut short so that the frame has at most `limit` bytes. */
export function errorMessage(id: number, failure: Failure, limit = Infinity): Frames {
  const room = Math.max(0, limit - FIELDS_AT - 5)
  const code = truncated(failure.code ?? "", Math.min(MAX_CODE_BYTES, room))
  const codeSize = Buffer.byteLength(code)
  const text = truncated(failure.text ?? "", Math.min(MAX_TEXT_BYTES, room - codeSize))
  const frame = begin("error", id, 5 + codeSize + Buffer.byteLength(text))
  frame[FIELDS_AT] = FAILURES.indexOf(failure.reason) | (failure.mayHaveRun ? 0 : NOT_RUN)
  writeText(frame, writeText(frame, FIELDS_AT + 1, code), text)
  return [frame, EMPTY, failure.details ?? EMPTY]
}

function begin(kind: CallFrame["kind"], id: number, size: number): Buffer {
  const frame = Buffer.allocUnsafe(FIELDS_AT + size)
  frame.set(SIGNATURE)
  frame[KIND_AT] = KINDS.indexOf(kind)
  frame.writeUIntBE(id, ID_AT, ID_SIZE)
  return frame
}

function writeWindow(frame: Buffer, at: number, {messages, bytes}: Window): void {
  frame.writeUInt32BE(messages, at)
  frame.writeUInt32BE(bytes, at + 4)
}

/** Returns where it ends. */
function writeText(bytes: Buffer, at: number, text: string): number {
  const size = bytes.write(text, at + 2)
  return bytes.writeUInt16BE(size, at) + size
}

/** Cut between characters, to fit in UTF-8. */
function truncated(text: string, maxBytes: number): string {
  return text && text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(maxBytes)).read)
}

// Reading

/** Undefined for an ordinary frame. One that is cut short or too large is of an unknown kind. */
export function parseCallFrame(frame: Buffer): CallFrame | undefined {
  if (frame.length <= SIGNATURE.length) return undefined
  for (let i = 0; i < SIGNATURE.length; i++) if (frame[i] !== SIGNATURE[i]) return undefined
  const size = frame.length - FIELDS_AT
  if (size < 0 || frame.length > MAX_SIZE) return UNKNOWN
  const kind = KINDS.at(frame[KIND_AT]) ?? "unknown"
  const id = frame.readUIntBE(ID_AT, ID_SIZE)
  switch (kind) {
    case "request":
      return size < REQUEST_SIZE ? UNKNOWN : parseRequest(frame, id)
    case "error":
      return parseError(frame, id)
    case "item":
    case "end":
      return size < 4 ? UNKNOWN : {kind, id, count: frame.readUInt32BE(FIELDS_AT)}
    case "hello":
    case "credit":
      return size < WINDOW_SIZE ? UNKNOWN : {kind, id, ...readWindow(frame, FIELDS_AT)}
    case "unknown":
      return UNKNOWN
    default:
      return {kind, id}
  }
}

export function methodIn(labels: Labels | undefined): string {
  return labels ? readText(labels.bytes, labels.start + 2) : ""
}

/** It has no prototype, so no name is special. Of two headers with one name, the later counts. */
export function headersIn(labels: Labels | undefined): Record<string, string> {
  // `Object.create(null)` gives a hash table, which takes three times as long to fill.
  const headers = Object.setPrototypeOf({}, null) as Record<string, string>
  if (labels === undefined) return headers
  const {bytes, start} = labels
  let at = endOfText(bytes, start + 2)
  for (let left = bytes.readUInt16BE(start); left > 0; left--) {
    const valueAt = endOfText(bytes, at)
    headers[readText(bytes, at)] = readText(bytes, valueAt)
    at = endOfText(bytes, valueAt)
  }
  return headers
}

function parseRequest(frame: Buffer, id: number): CallFrame {
  const flags = frame[FIELDS_AT]
  const time = frame.readUInt32BE(FIELDS_AT + 1)
  const creditAt = FIELDS_AT + REQUEST_SIZE
  const labelsAt = creditAt + (flags & HAS_CREDIT ? WINDOW_SIZE : 0)
  const end = flags & HAS_LABELS ? endOfLabels(frame, labelsAt) : labelsAt
  if (end > frame.length) return UNKNOWN
  return {
    kind: "request",
    id,
    timeLeft: time === NO_TIME_LIMIT ? Infinity : time,
    asksGreeting: (flags & ASKS_GREETING) !== 0,
    hasBody: (flags & HAS_BODY) !== 0,
    credit: flags & HAS_CREDIT ? readWindow(frame, creditAt) : undefined,
    labels: flags & HAS_LABELS ? {bytes: frame, start: labelsAt} : undefined,
  }
}

function parseError(frame: Buffer, id: number): CallFrame {
  const textAt = endOfText(frame, FIELDS_AT + 1)
  if (endOfText(frame, textAt) > frame.length) return UNKNOWN
  return {
    kind: "error",
    id,
    reason: FAILURES.at(frame[FIELDS_AT] & ~NOT_RUN) ?? "handler-failed",
    mayHaveRun: (frame[FIELDS_AT] & NOT_RUN) === 0,
    code: readText(frame, FIELDS_AT + 1),
    text: readText(frame, textAt),
  }
}

function readWindow(frame: Buffer, at: number): Window {
  return {messages: frame.readUInt32BE(at), bytes: frame.readUInt32BE(at + 4)}
}

function readText(bytes: Buffer, at: number): string {
  return bytes.toString("utf8", at + 2, endOfText(bytes, at))
}

/** Past the end of `bytes`, if the text is cut short. */
function endOfText(bytes: Buffer, at: number): number {
  return at + 2 > bytes.length ? Infinity : at + 2 + bytes.readUInt16BE(at)
}

function endOfLabels(bytes: Buffer, start: number): number {
  if (start + 2 > bytes.length) return Infinity
  let at = start + 2
  for (let left = 1 + 2 * bytes.readUInt16BE(start); left > 0 && at <= bytes.length; left--)
    at = endOfText(bytes, at)
  return at
}
