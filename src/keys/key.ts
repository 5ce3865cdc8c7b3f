import {isUint8Array} from "node:util/types"
import {KEY_SIZE} from "../crypto/back-end.js"
import {publicKeyOf, randomBytes} from "../crypto/keys.js"
import {asBuffer, binaryString, joinSecret, secretBytes, wipe} from "../util/bytes.js"
import {asError, invalid} from "../util/errors.js"
import {isCertificate, type Line, linesOf, unquoteKey, UNREADABLE} from "./text-file.js"
import {z85} from "./z85.js"

/**
 * 32 raw bytes, or text that spells them in Z85, hex or base64. The text is a string, or bytes,
 * which may be a whole file with one bare key, with its quotes and comments.
 */
export type Key = string | Uint8Array

const FORMS = "40 Z85 characters, 64 hex digits, 43 or 44 base64 characters, or 32 raw bytes"
const Z85_LENGTH = 40
const HEX_LENGTH = 64
const BASE64_LENGTHS = [43, 44]

/** Printable ASCII but blanks and quotes, so there is nothing to decode or remove. */
const PLAIN = /^[!#-&(-~]*$/
const HEX = /^[0-9a-f]*$/i
/** One alphabet throughout, and a last letter whose two spare bits are zero. */
const BASE64 = /^(?:[A-Za-z0-9+/]{42}|[A-Za-z0-9_-]{42})[AEIMQUYcgkosw048]=?$/

/** Makes a new CURVE key pair, as Z85 text. */
export function curveKeyPair(): {publicKey: string; secretKey: string} {
  const secret = randomBytes(KEY_SIZE)
  const pair = {publicKey: z85.encode(publicKeyOf(secret)), secretKey: z85.encode(secret)}
  wipe(secret)
  return pair
}

/** The public key, as Z85 text, that belongs to a secret key. */
export function curvePublicKey(secretKey: Key): string {
  const secret = parseKey(secretKey, "secretKey")
  const publicKey = publicKeyOf(secret)
  wipe(secret)
  return z85.encode(publicKey)
}

/** Returns the caller's own copy of a key's bytes. Errors give its `name`, and never its value. */
export function parseKey(key: unknown, name: string): Buffer {
  if (typeof key !== "string" && !isUint8Array(key)) {
    const problem = `${name} must be a string or buffer, not ${key === null ? "null" : typeof key}`
    throw key === null ? invalid(problem) : new TypeError(problem, likelyCause(key, name))
  }
  if (typeof key !== "string" && key.length === KEY_SIZE) return joinSecret(key)

  const text = keyText(key, name)
  if (text.length === Z85_LENGTH) return parseZ85(text, name)
  if (text.length === HEX_LENGTH) return parseHex(text, name)
  if (BASE64_LENGTHS.includes(text.length)) return parseBase64(text, name)

  if (typeof key !== "string")
    throw invalid(`${name} ${problemWithLines(linesOf(name, key), text)}`)
  const hint = key.length === KEY_SIZE ? ": raw bytes go in a Buffer, not in text" : ""
  throw invalid(`${name} must be ${FORMS}, but has ${text.length} characters${hint}`)
}

export function isKey(text: string): boolean {
  try {
    wipe(parseKey(text, "the key"))
    return true
  } catch {
    return false
  }
}

function problemWithLines(lines: Line[], text: string): string {
  if (isCertificate(lines))
    return "is a whole certificate: read it with loadCertificate, and pass its publicKey or secretKey"
  const but = `must be ${FORMS}, but has`
  if (text.includes(UNREADABLE)) return `${but} bytes that are not UTF-8 text`
  if (lines.length === 0) return `${but} nothing except blanks and comments`
  if (lines.length > 1) return `${but} ${lines.length} lines that are not # comments`
  return `${but} ${text.length} characters`
}

/** Each usual way to write a key as text. */
export function spellingsOf(key: Buffer): string[] {
  const hex = key.toString("hex")
  return [z85.encode(key), hex, hex.toUpperCase(), ...base64Spellings(key)]
}

/** Whether it is among the {@link spellingsOf} a key, if it is a key at all. */
export function isSpelling(candidate: unknown): boolean {
  if (typeof candidate !== "string") return false
  if (candidate.length === Z85_LENGTH) return true
  return BASE64.test(candidate) || /^(?:[0-9a-f]{64}|[0-9A-F]{64})$/.test(candidate)
}

/** A test for `publicKey` in any form. It decodes no key, so that a long list is cheap to search. */
export function keyMatcher(publicKey: Buffer): (candidate: unknown) => boolean {
  const spellings = spellingsOf(publicKey)
  const hex = publicKey.toString("hex")
  return candidate => {
    if (isUint8Array(candidate) && candidate.length === KEY_SIZE)
      return publicKey.equals(asBuffer(candidate))
    if (typeof candidate !== "string" && !isUint8Array(candidate)) return false
    try {
      const text = keyText(candidate, "the entry")
      return text.length === HEX_LENGTH ? text.toLowerCase() === hex : spellings.includes(text)
    } catch {
      // One bad entry of a live list must not lock out those after it.
      return false
    }
  }
}

/** The usual ways to end up with something else in place of a certificate's key. */
function likelyCause(value: unknown, name: string): ErrorOptions | undefined {
  const field = /secret/i.test(name) ? "secretKey" : "publicKey"
  const because = (reason: string): ErrorOptions => ({cause: new Error(reason)})
  if (value === undefined) {
    const unawaited = `loadCertificate(path).${field} is undefined unless it is written (await loadCertificate(path)).${field}`
    const publicFile =
      "A public certificate (NAME.key) has no secretKey: load NAME.key_secret. Or an await is missing: "
    return because(
      field === "secretKey" ? publicFile + unawaited : `An await may be missing: ${unawaited}`,
    )
  }
  if (typeof value !== "object" || value === null) return undefined
  if ("then" in value) return because("It is a promise: an await is missing")
  return "publicKey" in value
    ? because(`It is a whole certificate or key pair: pass its ${field}`)
    : undefined
}

/** Bytes are read as a key file is. The result is empty if they have no line, or several. */
function keyText(key: Key, name: string): string {
  if (typeof key === "string") return trim(key)
  const text = trim(binaryString(key))
  if (PLAIN.test(text)) return text
  const lines = linesOf(name, key)
  return lines.length === 1 ? trim(unquoteKey(lines[0].text)) : ""
}

/** Removes outer blanks, and the NUL that C programs end a key with. */
function trim(text: string): string {
  return (text.endsWith("\0") ? text.slice(0, -1) : text).trim()
}

function parseZ85(text: string, name: string): Buffer {
  try {
    const decoded = z85.decode(text)
    const bytes = joinSecret(decoded)
    wipe(decoded)
    return bytes
  } catch (error) {
    throw invalid(`${name} is not a valid key: ${asError(error).message}`)
  }
}

function parseHex(text: string, name: string): Buffer {
  if (!HEX.test(text)) throw invalid(`${name} has 64 characters, but not all are hex`)
  return decode(text, "hex")
}

function parseBase64(text: string, name: string): Buffer {
  const found = `${name} has ${text.length} characters`
  // Hex digits are base64 letters too, but only one key in 10^20 is spelt with nothing else.
  if (HEX.test(text)) throw invalid(`${found}, and looks like a hex key that was cut short`)
  if (!BASE64.test(text)) throw invalid(`${found}, but is not base64 for 32 bytes`)
  return decode(text, "base64")
}

function base64Spellings(key: Buffer): string[] {
  const standard = key.toString("base64").slice(0, -1)
  const unpadded = [standard, standard.replaceAll("+", "-").replaceAll("/", "_")]
  return unpadded.flatMap(text => [text, `${text}=`])
}

/** Node's decoders skip invalid characters, so `text` must already be validated. */
function decode(text: string, encoding: "hex" | "base64"): Buffer {
  const bytes = secretBytes(KEY_SIZE)
  bytes.write(text, encoding)
  return bytes
}
