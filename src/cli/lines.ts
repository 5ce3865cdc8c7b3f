/** Turns messages into lines for `cat`, a slice at a time, since a spelling can be four times the size. */
import {isUtf8} from "node:buffer"
import {StringDecoder} from "node:string_decoder"
import {hexEscape, NOT_PRINTABLE, write} from "./output.js"

export const FORMATS = ["text", "escaped", "hex"] as const
export type Format = (typeof FORMATS)[number]

const SLICE_SIZE = 64 * 1024
const [TAB, NEWLINE] = [Buffer.from("\t"), Buffer.from("\n")]
const RETURN = 0x0d
const ESCAPES: Partial<Record<string, string>> = {
  "\\": "\\\\",
  "\t": "\\t",
  "\n": "\\n",
  "\r": "\\r",
}
const BYTE_ESCAPES = Array.from(
  {length: 256},
  (_, byte) => ESCAPES[String.fromCharCode(byte)] ?? hexEscape(Buffer.of(byte)),
)
const ESCAPED_IN_TEXT = new RegExp(`\\\\|${NOT_PRINTABLE.source}`, "gu")

export class LinePrinter {
  readonly #format: Format
  /** In text, a tab can mean only one of these throughout. */
  readonly #tabs = {withinFrames: false, betweenFrames: false}

  constructor(format: Format, toTerminal: boolean) {
    this.#format = format === "text" && toTerminal ? "escaped" : format
  }

  /** Throws, before any of it is printed, if its line could be read as another message. */
  async print(frames: Buffer[]): Promise<void> {
    const problem = this.#format === "text" ? this.#problemAsText(frames) : undefined
    if (problem !== undefined)
      throw new Error(`a message was not printed, since ${problem}: use --format escaped or hex`)
    let [batch, size]: [Buffer[], number] = [[], 0]
    for (const piece of piecesOfLine(frames, this.#format)) {
      batch.push(piece)
      size += piece.length
      if (size < SLICE_SIZE && piece !== NEWLINE) continue
      await write(Buffer.concat(batch))
      ;[batch, size] = [[], 0]
    }
  }

  #problemAsText(frames: Buffer[]): string | undefined {
    if (frames.some(frame => frame.includes(NEWLINE))) return "it has a line break"
    if (frames.at(-1)?.at(-1) === RETURN) return "it ends in a carriage return"
    const tabs = this.#tabs
    tabs.withinFrames ||= frames.some(frame => frame.includes(TAB))
    tabs.betweenFrames ||= frames.length > 1
    return tabs.withinFrames && tabs.betweenFrames
      ? "there would be tabs both within frames and between them"
      : undefined
  }
}

export function* piecesOfLine(frames: Buffer[], format: Format): Generator<Buffer> {
  for (const [index, frame] of frames.entries()) {
    if (index > 0) yield TAB
    const spell = spellerFor(frame, format)
    for (let start = 0; start < frame.length; start += SLICE_SIZE)
      yield spell(frame.subarray(start, start + SLICE_SIZE))
  }
  yield NEWLINE
}

function spellerFor(frame: Buffer, format: Format): (slice: Buffer) => Buffer {
  if (format === "text") return slice => slice
  if (format === "hex") return slice => Buffer.from(slice.toString("hex"))
  if (!isUtf8(frame)) return slice => Buffer.from(escapeBytes(slice))
  // A slice may end within a character.
  const decoder = new StringDecoder()
  return slice => Buffer.from(escapeText(decoder.write(slice)))
}

function escapeBytes(bytes: Buffer): string {
  return bytes.toString("latin1").replace(/[^ -[\]-~]/g, c => BYTE_ESCAPES[c.charCodeAt(0)])
}

function escapeText(text: string): string {
  return text.replace(ESCAPED_IN_TEXT, c =>
    c < "\x80" ? BYTE_ESCAPES[c.charCodeAt(0)] : hexEscape(Buffer.from(c)),
  )
}
