/** Turns the command's TLS flags into the `tls` option. */
import {readFile} from "node:fs/promises"
import type {ConnectionOptions, TlsOptions} from "node:tls"
import {isOverTls} from "../transports/endpoint-syntax.js"
import {redacted} from "../util/redact.js"
import {usageError, withFlagInErrors} from "./exit.js"

export const TLS_OPTIONS = {
  "tls-ca": {type: "string"},
  "tls-cert": {type: "string"},
  "tls-key": {type: "string"},
  "tls-name": {type: "string"},
} as const

export const TLS_HELP = `  --tls-ca FILE          trust only these authorities; a bind then demands client certificates
  --tls-cert FILE        our certificate, for tls:// and wss://
  --tls-key FILE         its private key, if that is not in the same file
  --tls-name NAME        the name that the server's certificate must have, if not the endpoint's`

export type Tls = TlsOptions & ConnectionOptions

type TlsArguments = Partial<Record<keyof typeof TLS_OPTIONS, string>>

export async function tlsOption(
  values: TlsArguments,
  {bind, connect}: {bind: string[]; connect: string[]},
): Promise<{tls?: Tls}> {
  const {"tls-cert": certFile, "tls-key": keyFile, "tls-name": servername} = values
  if (certFile === undefined && keyFile !== undefined)
    throw usageError("--tls-key needs --tls-cert")
  if (certFile === undefined && bind.some(isOverTls))
    throw usageError("binding tls:// or wss:// needs --tls-cert")
  if ((values["tls-ca"] ?? certFile ?? servername) === undefined) return {}
  // Someone who supplies a certificate expects encryption.
  const inClear = [...bind, ...connect].find(endpoint => !isOverTls(endpoint))
  if (inClear !== undefined)
    throw usageError(`the --tls flags are for tls:// and wss://, and not ${redacted(inClear)}`)

  const read = async (flag: keyof TlsArguments): Promise<Buffer | undefined> => {
    const path = values[flag]
    return path === undefined ? undefined : withFlagInErrors(`--${flag}`, readFile(path))
  }
  const [ca, cert] = [await read("tls-ca"), await read("tls-cert")]
  const key = (await read("tls-key")) ?? cert
  return {tls: {ca, cert, key, servername, requestCert: ca !== undefined}}
}
