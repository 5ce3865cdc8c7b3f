/** The `tls` option. A new value applies to endpoints that exist, but never loosens their checks. */
import type {Server} from "node:http"
import type {ConnectionOptions, TlsOptions} from "node:tls"
import {isDeepStrictEqual} from "node:util"
import {warnOfIgnoredOption} from "../../platform/warnings.js"
import {asError, errnoError} from "../../util/errors.js"
import {redacted} from "../../util/redact.js"

/** A `pfx`, or the context from an `SNICallback`, can bring authorities of its own. */
const CLIENT_CHECKS = [
  "requestCert",
  "rejectUnauthorized",
  "ca",
  "crl",
  "pfx",
  "SNICallback",
] as const

/** What decides whom an endpoint trusts. A `context` may hold either, but cannot be looked into. */
interface Trust extends Pick<TlsOptions, "ca" | "crl"> {
  readonly context?: unknown
}

export function hasCertificate({key, cert, pfx, SNICallback}: TlsOptions): boolean {
  return [key && cert, pfx, SNICallback].some(Boolean)
}

/** Whether a port can go from `old` to `renewed`. If not, it warns. */
export function canRenewPort(endpoint: string, old: TlsOptions, renewed: TlsOptions): boolean {
  const problem = problemForPort(old, renewed)
  if (problem !== undefined) warnOfOldTls(endpoint, problem)
  return problem === undefined
}

/** What a connect uses after an assignment. Whom it expects at its endpoint stays as it was. */
export function renewedClientTls(
  endpoint: string,
  old: ConnectionOptions = {},
  renewed: ConnectionOptions,
): ConnectionOptions {
  const dropped = droppedCheck(clientTrust(old), clientTrust(renewed))
  if (dropped !== undefined) {
    warnOfOldTls(endpoint, `has no ${dropped}`)
    return old
  }
  usingTls(() => process.getBuiltinModule("node:tls").createSecureContext(renewed))
  const options = {...renewed}
  delete options.servername
  delete options.checkServerIdentity
  if (options.rejectUnauthorized === false)
    options.rejectUnauthorized = old.rejectUnauthorized !== false
  const {servername, checkServerIdentity} = old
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
  return usingTls(() => process.getBuiltinModule("node:https").createServer(tls))
}

function problemForPort(old: TlsOptions, renewed: TlsOptions): string | undefined {
  if (!hasCertificate(renewed)) return "has no certificate"
  if (!demandsClientCertificate(old)) return undefined
  if (!demandsClientCertificate(renewed)) return "demands no client certificate"
  const dropped = droppedCheck(portTrust(old), portTrust(renewed))
  return dropped && `has no ${dropped}`
}

/** Without its `ca`, an endpoint would trust every public authority. */
function droppedCheck(old: Trust, renewed: Trust): "ca" | "crl" | undefined {
  if (!renewed.ca && (old.ca || (old.context && !renewed.context))) return "ca"
  return old.crl?.length && !renewed.crl ? "crl" : undefined
}

/** Beside a `secureContext`, Node ignores `ca` and `crl`. */
function clientTrust({ca, crl, secureContext}: ConnectionOptions): Trust {
  return secureContext ? {context: secureContext} : {ca, crl}
}

function portTrust({ca, crl, SNICallback}: TlsOptions): Trust {
  return {ca, crl, context: SNICallback}
}

function demandsClientCertificate({requestCert, rejectUnauthorized}: TlsOptions): boolean {
  return requestCert === true && rejectUnauthorized !== false
}

function warnOfOldTls(endpoint: string, problem: string): void {
  warnOfIgnoredOption(`The new tls ${problem}, so ${redacted(endpoint)} keeps the old tls.`)
}

function usingTls<T>(use: () => T): T {
  try {
    return use()
  } catch (error) {
    throw errnoError("EINVAL", `the tls option cannot be used: ${asError(error).message}`)
  }
}
