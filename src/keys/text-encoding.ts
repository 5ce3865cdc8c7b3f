/** Detects and decodes text in key files of any encoding. Shared by Node, browsers and the CLI. */
import {binaryString, secretBytes, strictText} from "../util/bytes.js"

export const NOT_RAW =
  "its 32 bytes are text, so they are not taken for a raw key; if they are one, write it in hex or base64"

/**
 * Whether a person could have typed these bytes. Any bytes are Windows-1252 and most are UTF-16, so
 * those two count only if they are nearly all ASCII. Of random keys, under one in 10^8 passes.
 */
export function looksLikeText(bytes: Buffer): boolean {
  const text = decodeLines(bytes).join(" ").replace(/\0$/, "")
  if (/(?!\t)\p{Cc}/u.test(text)) return false
  if (utf16Encoding(bytes) === undefined && isUtf8(bytes)) return true
  return text.replace(/\p{ASCII}/gu, "").length <= text.length / 8
}

const LINE_BREAK = /\r\n|\r|\n/

/**
 * Line by line, since an editor may have added a line in another encoding than the rest. Keys are
 * ASCII, so the guess at a legacy code page can affect only metadata.
 */
export function decodeLines(bytes: Buffer): string[] {
  const utf16 = utf16Encoding(bytes)
  if (utf16 !== undefined) return decode(bytes, utf16).split(LINE_BREAK)
  return binaryString(bytes)
    .replace(/^\xef\xbb\xbf/, "")
    .split(LINE_BREAK)
    .map(text => secretBytes(text.length).fill(text, "latin1"))
    .map(line => decode(line, isUtf8(line) ? "utf-8" : "windows-1252"))
}

/** A browser has no `isUtf8` from node:buffer. */
function isUtf8(bytes: Buffer): boolean {
  return strictText(bytes) !== undefined
}

/** Without a byte-order mark, UTF-16 shows in the zero half of its first, ASCII, character. */
function utf16Encoding([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le"
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : undefined
}

/** As a stream, which keeps some versions of Node from taking Windows-1252 for Latin-1. */
function decode(bytes: Buffer, encoding: string): string {
  const decoder = new TextDecoder(encoding)
  return decoder.decode(bytes, {stream: true}) + decoder.decode()
}
