import {isUint8Array} from "node:util/types"
import {KEY_SIZE, publicKeyOf, randomBytes} from "../crypto/keys.js"
import {binaryString, joinSecret, secretBytes, wipe} from "../util/bytes.js"
import {asError, invalid} from "../util/errors.js"
import {z85} from "./z85.js"

/** 32 raw bytes, or text (a string or its bytes) of 40 Z85 characters or 64 hex digits. */
export type Key = string | Uint8Array

const Z85_LENGTH = 40
const HEX_LENGTH = 64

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
    throw key === null ? invalid(problem) : new TypeError(problem)
  }
  if (typeof key !== "string" && key.length === KEY_SIZE) return joinSecret(key)

  const text = keyText(key)
  if (text.length === Z85_LENGTH) return parseZ85(text, name)
  if (text.length !== HEX_LENGTH) {
    const found = `${text.length} ${typeof key === "string" ? "characters" : "bytes"}`
    throw invalid(`${name} must be 40 Z85 characters, 64 hex digits or 32 bytes, but has ${found}`)
  }
  if (!/^[0-9a-f]*$/i.test(text)) throw invalid(`${name} has 64 characters, but not all are hex`)
  const bytes = secretBytes(KEY_SIZE)
  bytes.write(text, "hex")
  return bytes
}

/** A key's text without outer blanks, or the NUL that C programs end it with. */
export function keyText(key: Key): string {
  const text = typeof key === "string" ? key : binaryString(key)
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
