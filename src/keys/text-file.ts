import {isUtf8} from "node:buffer"
import {promises as fs} from "node:fs"
import {type ErrnoError, invalid} from "../util/errors.js"

export interface Line {
  readonly path: string
  /** Counted from 1. */
  readonly number: number
  /** Without outer blanks. */
  readonly text: string
  readonly indented: boolean
}

/** The lines of a file that are neither blank nor comments. No key starts with `#`, so none is lost. */
export async function readLines(path: string): Promise<Line[]> {
  const bytes = await fs.readFile(path).catch((error: unknown) => {
    // Alone among Node's errors here, this one does not name the path.
    const isFolder = (error as ErrnoError).code === "EISDIR"
    throw isFolder ? invalid(`${path} is a folder, not a key file`) : error
  })
  return decode(bytes)
    .split(/\r\n|\r|\n/)
    .map((raw, index) => ({path, number: index + 1, text: raw.trim(), indented: /^\s/.test(raw)}))
    .filter(({text}) => text !== "" && !text.startsWith("#"))
}

/** Never quotes the line, which may hold a secret. */
export function badLine({path, number}: Line, problem: string): ErrnoError {
  return invalid(`${path}, line ${number}: ${problem}`)
}

/**
 * Keys are ASCII, so the guess at a legacy code page can affect only metadata. Decoding as a stream
 * keeps some versions of Node from taking Windows-1252 for Latin-1.
 */
function decode(bytes: Buffer): string {
  const decoder = new TextDecoder(encodingOf(bytes))
  return decoder.decode(bytes, {stream: true}) + decoder.decode()
}

function encodingOf(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 shows in the zero half of its first, ASCII, character.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return "utf-16le"
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be"
  const hasMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf
  return hasMark || isUtf8(bytes) ? "utf-8" : "windows-1252"
}
