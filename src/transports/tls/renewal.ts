/** A new `tls` applies to the endpoints that exist. Each check throws if it would weaken one of them. */
import type {ConnectionOptions, SecureContextOptions, TlsOptions} from "node:tls"
import {isDeepStrictEqual} from "node:util"
import {invalid} from "../../util/errors.js"
import {redacted} from "../../util/redact.js"
import {checkForServer, checkUsable, demandsClientCertificates} from "./option.js"

/** A `pfx`, or the context from an `SNICallback`, can bring authorities of its own. */
const CLIENT_CHECKS = [
  "requestCert",
  "rejectUnauthorized",
  "ca",
  "crl",
  "pfx",
  "SNICallback",
] as const

/** What decides whom an endpoint trusts. A `context` may hold any of it, but cannot be looked into. */
interface Trust extends Pick<SecureContextOptions, "ca" | "crl"> {
  readonly allowPartialTrustChain?: boolean
  readonly context?: unknown
}

export function checkServerRenewal(endpoint: string, old: TlsOptions, renewed: TlsOptions): void {
  checkForServer(renewed, endpoint.slice(0, endpoint.indexOf(":")))
  refuse(endpoint, weakerVersion(old, renewed) ?? weakerCheckOfClients(old, renewed))
}

export function checkClientRenewal(
  endpoint: string,
  old: ConnectionOptions = {},
  renewed: ConnectionOptions,
): void {
  checkUsable(renewed)
  refuse(endpoint, weakerVersion(old, renewed) ?? weakerCheckOfServer(old, renewed))
}

/** Whether a client that was admitted under `applied` has passed the checks that `wanted` asks for. */
export function meetsClientChecks(applied: TlsOptions = {}, wanted: TlsOptions = {}): boolean {
  if (!wanted.requestCert) return true
  return CLIENT_CHECKS.every(name => isDeepStrictEqual(applied[name], wanted[name]))
}

function weakerCheckOfClients(old: TlsOptions, renewed: TlsOptions): string | undefined {
  if (!old.requestCert) return undefined
  if (!renewed.requestCert) return "has no requestCert"
  if (demandsClientCertificates(old) && !demandsClientCertificates(renewed))
    return "turns rejectUnauthorized off"
  return widerTrust({...old, context: old.SNICallback}, {...renewed, context: renewed.SNICallback})
}

function weakerCheckOfServer(
  old: ConnectionOptions,
  renewed: ConnectionOptions,
): string | undefined {
  if (old.rejectUnauthorized !== false && renewed.rejectUnauthorized === false)
    return "turns rejectUnauthorized off"
  if (old.servername !== renewed.servername) return "expects another servername"
  // One that is added takes the place of Node's check of the name.
  if (typeof old.checkServerIdentity !== typeof renewed.checkServerIdentity)
    return `${renewed.checkServerIdentity ? "adds a" : "has no"} checkServerIdentity`
  return widerTrust(trustOfClient(old), trustOfClient(renewed))
}

/** Beside a `secureContext`, Node ignores `ca` and `crl`. */
function trustOfClient(options: ConnectionOptions): Trust {
  return options.secureContext ? {context: options.secureContext} : options
}

/** Without its `ca`, an endpoint would trust every public authority. */
function widerTrust(old: Trust, renewed: Trust): string | undefined {
  if (!renewed.ca && (old.ca || (old.context && !renewed.context))) return "has no ca"
  if (old.crl?.length && !renewed.crl) return "has no crl"
  if (renewed.allowPartialTrustChain && !old.allowPartialTrustChain)
    return "turns allowPartialTrustChain on"
  return undefined
}

/** The names of the versions sort as the versions do. */
function weakerVersion(
  old: SecureContextOptions,
  renewed: SecureContextOptions,
): string | undefined {
  const {DEFAULT_MIN_VERSION} = process.getBuiltinModule("node:tls")
  const [before, after] = [old, renewed].map(({minVersion}) => minVersion ?? DEFAULT_MIN_VERSION)
  return after < before ? "has a lower minVersion" : undefined
}

function refuse(endpoint: string, weakness: string | undefined): void {
  if (weakness !== undefined)
    throw invalid(`The new tls ${weakness}, which would weaken ${redacted(endpoint)}`)
}
