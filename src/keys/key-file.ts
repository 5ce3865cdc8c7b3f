/** Reads a key file, and tells one of raw bytes from one of text. */
import {promises as fs} from "node:fs"
import {KEY_SIZE} from "../crypto/back-end.js"
import {wipe} from "../util/bytes.js"
import {type ErrnoError, invalid} from "../util/errors.js"
import {looksLikeText, NOT_RAW} from "./text-encoding.js"
import {Z85_LENGTH} from "./key.js"
import {badLine, type Line, linesOf} from "./text-file.js"
import {z85} from "./z85.js"

interface KeyFile {
  /** A raw key comes as one line of Z85. */
  readonly lines: Line[]
  /** Why there are no lines, if the file might have been meant as a raw key. */
  readonly emptyReason?: string
}

export async function readKeyFile(path: string): Promise<KeyFile> {
  const bytes = await fs.readFile(path).catch((error: unknown) => {
    // Alone among Node's errors here, this one does not name the path.
    const isFolder = (error as ErrnoError).code === "EISDIR"
    throw isFolder ? invalid(`${path} is a folder, not a key file`) : error
  })
  try {
    return bytes.length < Z85_LENGTH ? parseShortFile(path, bytes) : {lines: linesOf(path, bytes)}
  } finally {
    wipe(bytes)
  }
}

/**
 * For a file too short to hold a key as text. Text is never accepted as a raw key, because such a
 * secret would be guessable.
 */
function parseShortFile(path: string, bytes: Buffer): KeyFile {
  const [lines, isText] = [linesOf(path, bytes), looksLikeText(bytes)]
  if (bytes.length !== KEY_SIZE) {
    if (isText || lines.length === 0) return {lines}
    throw invalid(`${path} has ${bytes.length} bytes that are not text, and a raw key has 32`)
  }
  if (!isText) return {lines: [{path, number: 1, text: z85.encode(bytes), indented: false}]}
  if (lines.length > 0) throw badLine(lines[0], `the key seems to be cut short: ${NOT_RAW}`)
  return {lines, emptyReason: `${path}: there is no key in the file: ${NOT_RAW}`}
}
