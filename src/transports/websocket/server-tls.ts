/** The `tls` option, as a server reads it. */
import type {Server} from "node:http"
import type {TlsOptions} from "node:tls"
import {isDeepStrictEqual} from "node:util"
import {asError, errnoError} from "../../util/errors.js"

const CLIENT_CHECKS = ["requestCert", "rejectUnauthorized", "ca", "crl"] as const

export function hasCertificate({key, cert, pfx, SNICallback}: TlsOptions): boolean {
  return [key && cert, pfx, SNICallback].some(Boolean)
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
