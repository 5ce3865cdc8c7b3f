/**
 * Works out a socket's mechanism and role from its options. libzmq goes by whichever option was set
 * last, so there a stray `curveServer = false` turns encryption off. Here any CURVE option means
 * CURVE, and options that contradict each other are an error.
 */
import {canDeriveKeys, equalInConstantTime, publicKeyOf} from "../../crypto/keys.js"
import {demandsClientCertificates} from "../../transports/tls/option.js"
import type {Subnet} from "../../transports/transport.js"
import {invalid} from "../../util/errors.js"
import type {OptionName, Options} from "./table.js"

/** What an option asks of every endpoint. Plain data with no secret, so it can cross a thread. */
export type Protection =
  | {readonly kind: "zapDomain" | "client certificates"}
  | {readonly kind: "curve" | "plain"; readonly asServer: boolean}
  | {readonly kind: "address filter"; readonly subnets: readonly Subnet[]}
  | {readonly kind: "origins"; readonly origins: readonly string[]}

/** What an option asks for by having this checked value, if anything. */
export function protectionOf(name: OptionName, value: unknown): Protection | undefined {
  if (!value) return undefined
  const asServer = /(Server|Authenticator|SecretKeys)$/.test(name)
  if (name.startsWith("curve")) return {kind: "curve", asServer}
  if (name.startsWith("plain")) return {kind: "plain", asServer}
  if (name.startsWith("zap")) return {kind: "zapDomain"}
  if (name === "tls" && demandsClientCertificates(value)) return {kind: "client certificates"}
  if (name === "tcpAcceptFilter" && (value as unknown[]).length > 0)
    return {kind: "address filter", subnets: value as Subnet[]}
  if (name === "webSocketOrigins" && value !== "*")
    return {kind: "origins", origins: value as string[]}
  return undefined
}

export function mechanismOf(options: Options): "curve" | "plain" | null {
  return usesCurve(options) ? "curve" : usesPlain(options) ? "plain" : null
}

/** Throws, naming the option, unless the security options are complete and agree. */
export function checkSecurity(options: Options): void {
  checkServerKeys(options)
  if (options.zapEnforceDomain && options.zapDomain === undefined)
    throw invalid("zapEnforceDomain needs a zapDomain")
  if (!usesCurve(options)) return
  const {curveServer, curveServerKey, curvePublicKey, curveSecretKey} = options
  if (usesPlain(options)) {
    throw invalid(
      "CURVE options cannot be combined with plainServer, plainUsername or plainPassword",
    )
  }
  if (options.curveSecretKeys) return
  if (!curveServer && !curveServerKey) {
    const name = curveSecretKey ? "curveSecretKey" : "curvePublicKey"
    throw invalid(`${name} has no role: set curveServer on a server, or curveServerKey on a client`)
  }
  if (curveSecretKey === undefined) {
    if (curveServer) throw invalid("curveServer needs curveSecretKey")
    if (curvePublicKey) throw invalid("curvePublicKey needs its curveSecretKey")
    return
  }
  const given = checkedPublicKey(options)
  if (given && !equalInConstantTime(given, publicKeyOf(curveSecretKey)))
    throw invalid("curvePublicKey is not the public key of curveSecretKey")
}

/** `curvePublicKey`, if {@link checkSecurity} can check it yet. If not, the handshake derives its own. */
export function checkedPublicKey({curvePublicKey}: Options): Buffer | undefined {
  return canDeriveKeys() ? curvePublicKey : undefined
}

/** Throws if security options are set for `subject`, which has no handshake to apply them in. */
export function refuseSecurity(options: Options, subject: string): void {
  const given = mechanismOf(options)?.toUpperCase() ?? (options.zapDomain && "zapDomain")
  if (given) throw invalid(`${subject} has no handshake, so it cannot apply ${given}`)
}

export function checkServerKeys({curveSecretKeys, curveServer}: Options): void {
  if (curveSecretKeys && !curveServer)
    throw invalid("curveSecretKeys works only on a CURVE server: set curveServer")
}

/** Rejects one that would have no effect, and so give a false sense of security. */
export function checkAuthenticators(options: Options): void {
  if (options.curveAuthenticator && !options.curveServer) {
    throw invalid(
      "curveAuthenticator works only on a CURVE server: set curveServer and curveSecretKey",
    )
  }
  if (options.plainAuthenticator && !options.plainServer) {
    throw invalid("plainAuthenticator works only on a PLAIN server: set plainServer")
  }
}

function usesCurve(options: Options): boolean {
  const {curveServer, curveServerKey, curvePublicKey, curveSecretKey, curveSecretKeys} = options
  return (
    curveServer ||
    (curveServerKey ?? curvePublicKey ?? curveSecretKey ?? curveSecretKeys) !== undefined
  )
}

function usesPlain({plainServer, plainUsername, plainPassword}: Options): boolean {
  return plainServer || (plainUsername ?? plainPassword) !== undefined
}
