/** Our secret key. It comes from a file or the environment: anyone can read arguments. */
import {existsSync, promises as fs} from "node:fs"
import {curvePublicKey, z85} from "../index.js"
import {loadCertificateOrKey} from "../keys/certificates.js"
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

  try {
    return await loadSecretKey(path)
  } catch (error) {
    if (keysInBrokenJson(text, path)?.secretKey !== undefined) return secretIn(bytes, path)
    throw error
  }
}

async function loadSecretKey(path: string): Promise<string> {
  const loaded = await loadCertificateOrKey(path)
  const secretKey = typeof loaded === "string" ? loaded : loaded.secretKey
  if (secretKey === undefined) throw publicOnlyError(path)
  return secretKey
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
  if (secretFile !== undefined) secretKey ??= await loadSecretKey(secretFile)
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

/** Whether a key given as public is a secret: it is `secretKey` again, or the two are swapped. */
export function isSecret(publicKey: string, secretKey: string | undefined): boolean {
  if (secretKey === undefined || !isKey(secretKey)) return false
  return (
    curvePublicKey(publicKey) === curvePublicKey(secretKey) || isPairedWith(secretKey, publicKey)
  )
}

function isPairedWith(publicKey: string, secretKey: string): boolean {
  return (
    isKey(publicKey) && z85.encode(parseKey(publicKey, "the key")) === curvePublicKey(secretKey)
  )
}
