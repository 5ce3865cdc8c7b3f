/** How `cat` turns lines into messages and back. */
import {isUtf8} from "node:buffer"

export const FORMATS = ["text", "escaped", "hex"] as const
export type Format = (typeof FORMATS)[number]

const NEWLINE = 0x0a
const RETURN = 0x0d
const ESCAPES: Partial<Record<string, string>> = {
  "\\": "\\\\",
  "\t": "\\t",
  "\n": "\\n",
  "\r": "\\r",
}
const UNESCAPES: Partial<Record<string, string>> = {"\\": "\\", t: "\t", n: "\n", r: "\r"}

/** As bytes, which `readline` would decode. It reads no further than its consumer has got. */
export async function* splitLines(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = []
  for await (let chunk of input) {
    for (let end; (end = chunk.indexOf(NEWLINE)) >= 0; chunk = chunk.subarray(end + 1)) {
      const line = Buffer.concat([...pieces, chunk.subarray(0, end)])
      pieces = []
      yield line.at(-1) === RETURN ? line.subarray(0, -1) : line
    }
    if (chunk.length > 0) pieces.push(chunk)
  }
  if (pieces.length > 0) yield Buffer.concat(pieces)
}

export function parseLine(line: Buffer, format: Format): Buffer[] {
  if (format === "text") return [line]
  return line
    .toString("latin1")
    .split("\t")
    .map(format === "hex" ? fromHex : unescape)
}

export function formatLine(frames: Buffer[], format: Format, toTerminal: boolean): Buffer {
  const show = (frame: Buffer): Buffer => {
    if (format === "hex") return Buffer.from(frame.toString("hex"))
    return format === "escaped" || toTerminal ? Buffer.from(escape(frame)) : frame
  }
  const last = frames.length - 1
  return Buffer.concat(
    frames.flatMap((frame, i) => [show(frame), Buffer.from(i < last ? "\t" : "\n")]),
  )
}

/** Leaves nothing that a terminal would act on: no control code, and no change of direction. */
export function escape(frame: Buffer): string {
  const hex = (bytes: Buffer): string => bytes.toString("hex").replace(/../g, "\\x$&")
  return isUtf8(frame)
    ? frame
        .toString()
        .replace(/[\\\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, c => ESCAPES[c] ?? hex(Buffer.from(c)))
    : frame
        .toString("latin1")
        .replace(/[^ -[\]-~]/g, c => ESCAPES[c] ?? hex(Buffer.from(c, "latin1")))
}

function unescape(field: string): Buffer {
  const text = field.replace(/\\(x[0-9a-fA-F]{2}|.?)/gs, (_, code: string) => {
    const character =
      code.length === 3 ? String.fromCharCode(parseInt(code.slice(1), 16)) : UNESCAPES[code]
    if (character === undefined)
      throw new Error("a backslash must start \\\\, \\t, \\n, \\r or \\xNN")
    return character
  })
  return Buffer.from(text, "latin1")
}

function fromHex(field: string): Buffer {
  const bytes = Buffer.from(field, "hex")
  if (2 * bytes.length !== field.length) throw new Error("a frame must be pairs of hex digits")
  return bytes
}
