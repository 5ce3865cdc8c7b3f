/** Our secret key. It comes from a file or the environment: anyone can read arguments. */
import {existsSync, promises as fs} from "node:fs"
import {curvePublicKey, loadCertificate, z85} from "../index.js"
import {parseKey} from "../keys/key.js"
import {wipe} from "../util/bytes.js"
import {NOT_RAW} from "../keys/text-encoding.js"
import {codeOf, usageError} from "./exit.js"
import {
  decodeText,
  isRawKey,
  keysInBrokenJson,
  keysInJson,
  keysInText,
  type StatedKeys,
} from "./key-text.js"

export const KEY_FORMS = "40 Z85 characters, 64 hex digits, or 43 or 44 base64 characters"

export function secretFromEnvironment(): string | undefined {
  const key = process.env.PUREZMQ_SECRET_KEY
  return key === undefined ? undefined : checkKey(key, "PUREZMQ_SECRET_KEY")
}

/** From a secret certificate, a bare key or keygen's output. */
export async function secretFromFile(path: string): Promise<string> {
  if (!existsSync(path) && isKey(path)) {
    throw usageError(
      "a secret key is never taken from an argument: use a file or PUREZMQ_SECRET_KEY",
    )
  }
  const stats = await fs.stat(path)
  if (stats.isDirectory()) throw new Error(`${path} is a folder, not a key file`)
  const bytes = await fs.readFile(path)
  const text = decodeText(bytes)
  // A pipe, such as the shell's <(…), has nothing left for a second reader.
  if (!stats.isFile() || keysInJson(text)) return secretIn(bytes, path)

  let certificate
  try {
    certificate = await loadCertificate(path)
  } catch (error) {
    if (keysInBrokenJson(text, path)?.secretKey !== undefined) return secretIn(bytes, path)
    throw error
  }
  if (certificate.secretKey !== undefined) return certificate.secretKey
  if (!isRawKey(bytes) && /^\s*public-key/im.test(text)) throw publicOnlyError(path)
  // `loadCertificate` returns a bare key as `publicKey`, but here it is the secret.
  return certificate.publicKey
}

/** Like {@link secretFromFile}, for bytes that have already been read. */
export async function secretIn(bytes: Buffer, source: string): Promise<string> {
  if (isRawKey(bytes)) return z85.encode(bytes)
  if (bytes.length === 32) throw new Error(`${source} is not a key: ${NOT_RAW}`)
  return secretOf(keysIn(decodeText(bytes), source), source)
}

function keysIn(text: string, source: string): StatedKeys {
  try {
    return keysInJson(text) ?? keysInBrokenJson(text, source) ?? keysInText(text, source)
  } catch (error) {
    if (codeOf(error) !== "EINVAL") throw error
    throw new Error(`${source} is not a key: ${(error as Error).message}`, {cause: error})
  }
}

async function secretOf(stated: StatedKeys, source: string): Promise<string> {
  const {publicKey, secretFile} = stated
  let {secretKey} = stated
  if (secretFile !== undefined) secretKey ??= (await loadCertificate(secretFile)).secretKey
  if (secretKey === undefined && publicKey !== undefined) throw publicOnlyError(source)
  secretKey = checkKey(secretKey ?? "", source)
  if (publicKey !== undefined && !isPairedWith(publicKey, secretKey))
    throw new Error(`the public key and the secret key in ${source} do not belong together`)
  return secretKey
}

function publicOnlyError(source: string): Error {
  return new Error(
    `${source} is a public certificate, with only a public key: the secret one's name ends in _secret`,
  )
}

function checkKey(key: string, source: string): string {
  if (isKey(key)) return key
  throw new Error(`${source} is not a key: ${KEY_FORMS}`)
}

export function isKey(text: string): boolean {
  try {
    wipe(parseKey(text, "the key"))
    return true
  } catch {
    return false
  }
}

function isPairedWith(publicKey: string, secretKey: string): boolean {
  return (
    isKey(publicKey) && z85.encode(parseKey(publicKey, "the key")) === curvePublicKey(secretKey)
  )
}
