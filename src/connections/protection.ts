/** Whether an endpoint has the security that the program asks for. */
import type {Protection} from "../core/options/security.js"
import {checkAuthenticators, mechanismOf} from "../core/options/security.js"
import type {Options} from "../core/options/table.js"
import {isOverTcp, isOverTls, isWebSocket} from "../transports/endpoint-syntax.js"
import {demandsClientCertificates} from "../transports/tls/option.js"
import type {Subnet} from "../transports/transport.js"
import {invalid} from "../util/errors.js"

export interface Exposure {
  readonly name: string
  readonly dials: boolean
  readonly isOnProgramServer: boolean
}

/** `options` are the socket's as they were at the endpoint's bind or connect. */
export function lacksProtection(
  endpoint: Exposure,
  options: Options,
  protection: Protection,
): boolean {
  const {name, dials} = endpoint
  switch (protection.kind) {
    case "curve":
    case "plain":
      return (
        mechanismOf(options) !== protection.kind ||
        (protection.asServer && !dials && !options.curveServer && !options.plainServer)
      )
    case "zapDomain":
      return options.zapDomain === undefined
    case "client certificates":
      return !dials && !canCheckClientCertificates(endpoint)
    case "address filter":
      return !dials && isOverTcp(name) && admitsMoreThan(protection.subnets, options)
    case "origins":
      return !dials && isWebSocket(name) && admitsOthersThan(protection.origins, options)
  }
}

/** Throws if a bind could not check its clients as the options ask. */
export function checkAccepting(endpoint: Exposure, options: Options): void {
  checkAuthenticators(options)
  if (options.zapDomain !== undefined && mechanismOf(options) === "plain" && !options.plainServer)
    throw invalid("zapDomain cannot guard a PLAIN client, which checks nobody: set plainServer")
  if (!demandsClientCertificates(options.tls) || canCheckClientCertificates(endpoint)) return
  throw invalid(
    endpoint.isOnProgramServer
      ? "tls demands client certificates, but your own HTTP server does the TLS: demand them there"
      : "tls demands client certificates, which only a tls:// or wss:// endpoint can check",
  )
}

function canCheckClientCertificates({name, isOnProgramServer}: Exposure): boolean {
  return isOverTls(name) && !isOnProgramServer
}

function admitsMoreThan(subnets: readonly Subnet[], {tcpAcceptFilter}: Options): boolean {
  const isListed = ({address, prefix}: Subnet): boolean =>
    subnets.some(subnet => subnet.address === address && subnet.prefix === prefix)
  return tcpAcceptFilter.length === 0 || !tcpAcceptFilter.every(isListed)
}

function admitsOthersThan(origins: readonly string[], {webSocketOrigins}: Options): boolean {
  return webSocketOrigins === "*" || webSocketOrigins.some(origin => !origins.includes(origin))
}
