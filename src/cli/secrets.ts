/** Our secret key. It comes from a file or the environment: anyone can read arguments. */
import {existsSync} from "node:fs"
import {curvePublicKey, z85} from "../index.js"
import {certificateOrKeyIn, readKeyFile} from "../keys/certificates.js"
import {isKey, parseKey} from "../keys/key.js"
import {textOf} from "../keys/text-file.js"
import {usageError} from "./exit.js"

interface StatedKeys {
  publicKey?: string
  secretKey?: string
  /** `keygen NAME --json` says where the secret is, instead of printing it. */
  secretFile?: string
}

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
  return secretOf(await readKeyFile(path, keysIn), path)
}

/** What `keygen --json` printed, or else a certificate or a bare key. */
export function keysIn(source: string, bytes: Buffer): StatedKeys | string {
  try {
    const fields = Object.entries(JSON.parse(textOf(source, bytes)) as object)
    const stated: StatedKeys = Object.fromEntries(
      fields.filter(([, value]) => typeof value === "string"),
    )
    if (stated.publicKey ?? stated.secretKey ?? stated.secretFile) return stated
  } catch {
    // The parser's message quotes its input, which may be a secret.
  }
  return certificateOrKeyIn(source, bytes)
}

/** A bare key is taken for the secret. */
export async function secretOf(keys: StatedKeys | string, source: string): Promise<string> {
  if (typeof keys === "string") return keys
  const {publicKey, secretFile} = keys
  let {secretKey} = keys
  if (secretFile !== undefined)
    secretKey ??= await secretOf(await readKeyFile(secretFile, certificateOrKeyIn), secretFile)
  if (secretKey === undefined) {
    throw new Error(
      `${source} is a public certificate, with only a public key: the secret one's name ends in _secret`,
    )
  }
  checkKey(secretKey, source)
  if (publicKey !== undefined && !isPairedWith(publicKey, secretKey))
    throw new Error(`the public key and the secret key in ${source} do not belong together`)
  return secretKey
}

function checkKey(key: string, source: string): string {
  if (isKey(key)) return key
  throw new Error(`${source} is not a key: ${KEY_FORMS}`)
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
