/** Keys for the command. Secrets come from files or the environment: anyone can read arguments. */
import {existsSync, promises as fs} from "node:fs"
import {curvePublicKey, loadAllowlist, loadCertificate} from "../index.js"
import {EXIT, Failure, usageError} from "./exit.js"

export const CLIENT_OPTIONS = {
  "server-key": {type: "string"},
  "secret-file": {type: "string"},
  username: {type: "string"},
} as const

export const CLIENT_HELP = `  --server-key KEY|FILE  be a CURVE client of the server that has this public key
  --secret-file FILE     our secret certificate; or set PUREZMQ_SECRET_KEY
  --username NAME        be a PLAIN client, with the password in PUREZMQ_PASSWORD`

interface SecurityArguments {
  "server-key"?: string
  "secret-file"?: string
  username?: string
  "curve-server"?: boolean
  allow?: string
}

export async function securityOptions(values: SecurityArguments): Promise<object> {
  const {
    "server-key": serverKey,
    "secret-file": secretFile,
    "curve-server": isServer,
    allow,
    username,
  } = values
  if ([serverKey, isServer, username].filter(role => role !== undefined).length > 1) {
    throw usageError("--curve-server, --server-key and --username exclude each other")
  }
  if (allow !== undefined && !isServer) throw usageError("--allow needs --curve-server")

  const curveSecretKey = await secretKey(secretFile)
  if (serverKey !== undefined) {
    return {curveServerKey: await publicKey(serverKey), ...(curveSecretKey && {curveSecretKey})}
  }
  if (isServer) {
    if (curveSecretKey === undefined)
      throw usageError("--curve-server needs --secret-file or PUREZMQ_SECRET_KEY")
    return {
      curveServer: true,
      curveSecretKey,
      ...(allow !== undefined && {curveAuthenticator: await loadAllowlist(allow)}),
    }
  }
  // Someone who supplies a key expects encryption.
  if (curveSecretKey !== undefined) {
    throw usageError("a secret key is set, so --curve-server or --server-key is needed")
  }
  if (username === undefined) return {}
  const plainPassword = process.env.PUREZMQ_PASSWORD
  if (!plainPassword) throw usageError("--username needs the password in PUREZMQ_PASSWORD")
  return {plainUsername: username, plainPassword}
}

/** From a secret certificate or a file with the bare key; failing that, from the environment. */
export async function secretKey(file: string | undefined): Promise<string | undefined> {
  if (file === undefined) {
    const key = process.env.PUREZMQ_SECRET_KEY
    return key === undefined ? undefined : checked(key, "PUREZMQ_SECRET_KEY")
  }
  if (!existsSync(file) && isKey(file)) {
    throw usageError(
      "a secret key is never taken from an argument: use a file or PUREZMQ_SECRET_KEY",
    )
  }
  const certificate = await loadCertificate(file)
  if (certificate.secretKey !== undefined) return certificate.secretKey
  // The library takes a bare key for a public one. Without the NULs, UTF-16 is searchable too.
  const text = (await fs.readFile(file, "latin1")).replaceAll("\0", "")
  if (!/public-key/i.test(text)) return certificate.publicKey
  throw new Failure(
    EXIT.failed,
    `${file} is a public certificate: the secret one ends in .key_secret`,
  )
}

export function checked(key: string, source: string): string {
  if (isKey(key)) return key
  throw new Failure(EXIT.failed, `${source} is not a key: 40 Z85 characters or 64 hex digits`)
}

async function publicKey(keyOrFile: string): Promise<string> {
  if (existsSync(keyOrFile)) return (await loadCertificate(keyOrFile)).publicKey
  if (isKey(keyOrFile)) return keyOrFile
  throw usageError("--server-key is neither a file that exists nor a key of 40 Z85 characters")
}

/** Any 32 bytes are a secret key, so this is a check of form that suits public keys too. */
function isKey(text: string): boolean {
  try {
    return curvePublicKey(text) !== ""
  } catch {
    return false
  }
}
