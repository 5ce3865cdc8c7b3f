import {KEY_SIZE} from "../crypto/back-end.js"
import {type ErrnoError, invalid} from "../util/errors.js"
import {decode} from "./decode.js"

/** What a decoder puts in the place of bytes that it cannot read. */
export const UNREADABLE = "\ufffd"

export interface Line {
  readonly path: string
  /** Counted from 1. */
  readonly number: number
  /** Without outer blanks. */
  readonly text: string
  readonly indented: boolean
}

/** Without the NUL that C programs end a key with. Throws unless the bytes are text. */
export function textOf(path: string, bytes: Uint8Array): string {
  const text = decode(bytes).replace(/\0$/, "")
  // A raw key may have no control character, and even pass for a comment.
  const mayBeRawKey = bytes.length === KEY_SIZE && text.includes(UNREADABLE)
  if (!mayBeRawKey && !/(?!\s)\p{Cc}/u.test(text)) return text
  throw invalid(
    `${path} has ${bytes.length} bytes that are not text: ` +
      "save a key file as UTF-8, and write a raw key of 32 bytes in hex or base64",
  )
}

/** The lines of a file that are neither blank nor comments. No key starts with `#`, so none is lost. */
export function linesOf(path: string, bytes: Uint8Array): Line[] {
  return textOf(path, bytes)
    .split(/\r\n|\r|\n/)
    .map((raw, index) => ({path, number: index + 1, text: raw.trim(), indented: /^\s/.test(raw)}))
    .filter(({text}) => text !== "" && !text.startsWith("#"))
}

export function isCertificate(lines: Line[]): boolean {
  return lines.some(({text}) => /^((curve|metadata)(\s|$)|(public|secret)-key\s*=)/i.test(text))
}

/** Includes the curly quotes that word processors substitute. */
const QUOTES = `"'“”‘’`
const VALUE = new RegExp(
  `^(?:[${QUOTES}]([^${QUOTES}]*)[${QUOTES}]\\s*(?:#.*)?|(.*?)(?:\\s+#.*)?)$`,
  "s",
)

/** `#` and `=` are Z85 letters and blanks are not, so a comment starts after a blank. */
export function unquoteKey(value: string): string {
  const [, quoted, bare] = VALUE.exec(value) as Array<string | undefined>
  return quoted ?? bare ?? ""
}

/** Never quotes the line, which may hold a secret. */
export function badLine({path, number, text}: Line, problem: string): ErrnoError {
  const hint = text.includes(UNREADABLE)
    ? ". The line is not UTF-8 text: save the file as UTF-8"
    : ""
  return invalid(`${path}, line ${number}: ${problem}${hint}`)
}
