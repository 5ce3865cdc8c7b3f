/** The `tls` option. A new value applies to endpoints that exist, but never loosens their checks. */
import type {Server} from "node:http"
import type {ConnectionOptions, TlsOptions} from "node:tls"
import {isDeepStrictEqual} from "node:util"
import {asError, errnoError} from "../../util/errors.js"

/** A `pfx`, or the context from an `SNICallback`, can bring authorities of its own. */
const CLIENT_CHECKS = [
  "requestCert",
  "rejectUnauthorized",
  "ca",
  "crl",
  "pfx",
  "SNICallback",
] as const

export function hasCertificate({key, cert, pfx, SNICallback}: TlsOptions): boolean {
  return [key && cert, pfx, SNICallback].some(Boolean)
}

export function demandsClientCertificate({requestCert, rejectUnauthorized}: TlsOptions): boolean {
  return Boolean(requestCert) && rejectUnauthorized !== false
}

/** What a client uses now. Whom it expects at this endpoint stays as it was at the `connect`. */
export function clientTls(
  atConnect: ConnectionOptions = {},
  current: ConnectionOptions = {},
): ConnectionOptions {
  const options = {...current}
  delete options.servername
  delete options.checkServerIdentity
  if (options.rejectUnauthorized === false)
    options.rejectUnauthorized = atConnect.rejectUnauthorized !== false
  const {servername, checkServerIdentity} = atConnect
  return {
    ...options,
    ...(servername !== undefined && {servername}),
    ...(checkServerIdentity && {checkServerIdentity}),
  }
}

/** Whether a client that was admitted under `applied` has passed the checks that `wanted` asks for. */
export function meetsClientChecks(applied: TlsOptions = {}, wanted: TlsOptions = {}): boolean {
  if (!wanted.requestCert) return true
  return CLIENT_CHECKS.every(name => isDeepStrictEqual(applied[name], wanted[name]))
}

/** It never listens, and only reads the requests of the connections that it is given. */
export function createHttpServer(tls: TlsOptions | undefined): Server {
  if (tls === undefined) return process.getBuiltinModule("node:http").createServer()
  try {
    return process.getBuiltinModule("node:https").createServer(tls)
  } catch (error) {
    throw errnoError("EINVAL", `the tls option cannot be used: ${asError(error).message}`)
  }
}
