/** Turns the command's security flags into a socket's options. */
import {existsSync} from "node:fs"
import {loadAllowlist} from "../index.js"
import {readKeyFile} from "../keys/certificates.js"
import {isKey} from "../keys/key.js"
import {shortText} from "./arguments.js"
import {withFlagInErrors, usageError, warn} from "./exit.js"
import {isSecret, KEY_FORMS, keysIn, secretFromEnvironment, secretFromFile} from "./secrets.js"
import {type Tls, TLS_HELP, TLS_OPTIONS} from "./tls-flags.js"

export const CLIENT_OPTIONS = {
  "server-key": {type: "string"},
  "secret-file": {type: "string"},
  username: {type: "string"},
  ...TLS_OPTIONS,
} as const

export const CLIENT_HELP = `  --server-key KEY|FILE  be a CURVE client of the server that has this public key
  --secret-file FILE     our secret certificate or bare key; or set PUREZMQ_SECRET_KEY
  --username NAME        be a PLAIN client, with the password in PUREZMQ_PASSWORD
${TLS_HELP}`

interface SecurityArguments {
  "server-key"?: string
  "secret-file"?: string
  username?: string
  "curve-server"?: boolean
  allow?: string
}

export interface Security {
  curveServer?: boolean
  curveServerKey?: string
  curveSecretKey?: string
  curveAuthenticator?: Set<string>
  plainUsername?: string
  plainPassword?: string
  tls?: Tls
}

export async function securityOptions(values: SecurityArguments): Promise<Security> {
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

  const curveSecretKey =
    secretFile === undefined
      ? secretFromEnvironment()
      : await withFlagInErrors("--secret-file", secretFromFile(secretFile))
  if (serverKey !== undefined) {
    const curveServerKey = await withFlagInErrors("--server-key", publicKey(serverKey))
    if (isSecret(curveServerKey, curveSecretKey))
      throw usageError(
        "--server-key is a secret key: it is the same as ours, or the two are swapped",
      )
    return {curveServerKey, ...(curveSecretKey && {curveSecretKey})}
  }
  if (isServer) {
    if (curveSecretKey === undefined)
      throw usageError("--curve-server needs --secret-file or PUREZMQ_SECRET_KEY")
    return {
      curveServer: true,
      curveSecretKey,
      ...(allow !== undefined && {curveAuthenticator: await allowlist(allow)}),
    }
  }
  // Someone who supplies a key expects encryption.
  if (curveSecretKey !== undefined) {
    throw usageError("a secret key is set, so --curve-server or --server-key is needed")
  }
  if (username === undefined) return {}
  const plainPassword = process.env.PUREZMQ_PASSWORD
  if (!plainPassword) throw usageError("--username needs the password in PUREZMQ_PASSWORD")
  return {
    plainUsername: shortText(username, "--username"),
    plainPassword: shortText(plainPassword, "PUREZMQ_PASSWORD"),
  }
}

async function allowlist(path: string): Promise<Set<string>> {
  const keys = await withFlagInErrors("--allow", loadAllowlist(path))
  if (keys.size === 0) warn(`--allow found no key in ${path}, so every client will be denied`)
  return keys
}

async function publicKey(keyOrFile: string): Promise<string> {
  if (existsSync(keyOrFile)) return publicKeyFromFile(keyOrFile)
  if (isKey(keyOrFile)) return keyOrFile
  throw usageError(`--server-key is neither a file that exists nor a key: ${KEY_FORMS}`)
}

async function publicKeyFromFile(path: string): Promise<string> {
  const keys = await readKeyFile(path, keysIn)
  if (typeof keys === "string") return keys
  const {publicKey = "", secretKey} = keys
  if (!isKey(publicKey)) throw new Error(`the publicKey in ${path} is not a key: ${KEY_FORMS}`)
  if (isSecret(publicKey, secretKey))
    throw new Error(
      `the publicKey in ${path} is a secret key: it is the same as secretKey, or the two are swapped`,
    )
  return publicKey
}
