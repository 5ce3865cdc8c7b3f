/** Our secret key. It comes from a file or the environment: anyone can read arguments. */
import {existsSync, promises as fs} from "node:fs"
import {curvePublicKey, loadCertificate, z85} from "../index.js"
import {NOT_RAW} from "../util/typed-text.js"
import {usageError} from "./exit.js"
import {decodeText, isRawKey, keysInJson, keysInLines, type StatedKeys} from "./key-text.js"

export const KEY_FORMS = "40 Z85 characters, 64 hex digits, or 43 or 44 base64 characters"

export function secretFromEnvironment(): string | undefined {
  const key = process.env.PUREZMQ_SECRET_KEY
  return key === undefined ? undefined : checked(key, "PUREZMQ_SECRET_KEY")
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
    // JSON that no longer parses, with a comment or a stray comma, still labels its key.
    if (/"secretKey"\s*:/.test(text)) return secretIn(bytes, path)
    throw error
  }
  if (certificate.secretKey !== undefined) return certificate.secretKey
  if (!isRawKey(bytes) && /^\s*public-key/im.test(text)) throw onlyPublic(path)
  // The library takes a bare key for a public one.
  return certificate.publicKey
}

/** The same from bytes that have been read already. */
export async function secretIn(bytes: Buffer, source: string): Promise<string> {
  if (isRawKey(bytes)) return z85.encode(bytes)
  if (bytes.length === 32) throw new Error(`${source} is not a key: ${NOT_RAW}`)
  const text = decodeText(bytes)
  return secretOf(keysInJson(text) ?? keysInLines(text, source), source)
}

async function secretOf(stated: StatedKeys, source: string): Promise<string> {
  const {publicKey, secretFile} = stated
  let {secretKey} = stated
  if (secretFile !== undefined) secretKey ??= (await loadCertificate(secretFile)).secretKey
  if (secretKey === undefined && publicKey !== undefined) throw onlyPublic(source)
  secretKey = checked(secretKey ?? "", source)
  if (publicKey !== undefined && !isSameKey(publicKey, curvePublicKey(secretKey)))
    throw new Error(`the public key and the secret key in ${source} do not belong together`)
  return secretKey
}

function onlyPublic(source: string): Error {
  return new Error(
    `${source} is a public certificate, with only a public key: the secret one's name ends in _secret`,
  )
}

function checked(key: string, source: string): string {
  if (isKey(key)) return key
  throw new Error(`${source} is not a key: ${KEY_FORMS}`)
}

/** Any 32 bytes are a secret key, so this is a check of form that suits public keys too. */
export function isKey(text: string): boolean {
  try {
    return curvePublicKey(text) !== ""
  } catch {
    return false
  }
}

/** Deriving is the public API's only way to read a key in any of its spellings. */
function isSameKey(stated: string, key: string): boolean {
  return isKey(stated) && curvePublicKey(stated) === curvePublicKey(key)
}
