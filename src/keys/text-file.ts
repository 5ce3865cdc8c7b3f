import {type ErrnoError, invalid} from "../util/errors.js"
import {decodeLines} from "./text-encoding.js"

export interface Line {
  readonly path: string
  /** Counted from 1. */
  readonly number: number
  /** Without outer blanks. */
  readonly text: string
  readonly indented: boolean
}

/** The lines of a file that are neither blank nor comments. No key starts with `#`, so none is lost. */
export function linesOf(path: string, bytes: Buffer): Line[] {
  return decodeLines(bytes)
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
export function badLine({path, number}: Line, problem: string): ErrnoError {
  return invalid(`${path}, line ${number}: ${problem}`)
}
