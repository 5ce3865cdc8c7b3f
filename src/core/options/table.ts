import {parseKey} from "../../keys/key.js"
import {z85} from "../../keys/z85.js"
import {
  checkCurveAuthenticator,
  checkPlainAuthenticator,
  type CurveAuthenticator,
  type PlainAuthenticator,
} from "../../mechanisms/auth/authenticators.js"
import {parseSubnet} from "../../transports/tcp/subnets.js"
import type {Subnet} from "../../transports/transport.js"
import {joinSecret, secretBytes, wipe} from "../../util/bytes.js"
import {errnoError, invalid} from "../../util/errors.js"
import type {SocketTypeName} from "../../zmtp/socket-types.js"
import {checkOptions} from "./assign.js"
import {
  anyBytes,
  integerOrUnlimited,
  boolean,
  bytesOrNone,
  type Check,
  int64,
  integer,
  MAX_INT32,
  orNull,
  shortBytes,
  uint64,
  unsupported,
} from "./checks.js"

export interface OptionSpec<T> {
  /** libzmq's number for it, or 0 if it has none. */
  readonly id: number
  readonly initial: T
  check(value: unknown, name: string, current: T): T
  /** The socket types that have it. All, if not given. */
  readonly on?: "senders" | "receivers" | readonly SocketTypeName[]
  /**
   * A change applies to existing connections. Other options apply from the next bind or connect.
   */
  readonly live?: true
  readonly writeOnly?: true
  /** What a program reads, if not the stored value. */
  show?(stored: T): unknown
  /** Setting this option turns the named one off. */
  readonly clears?: "curveServer" | "plainServer"
}

type Extras<T> = Omit<OptionSpec<T>, "id" | "initial" | "check">

function option<T>(
  id: number,
  initial: T,
  check: OptionSpec<T>["check"],
  extras?: Extras<T>,
): OptionSpec<T> {
  return {id, initial, check, ...extras}
}

function flag(id: number, extras?: Extras<boolean>): OptionSpec<boolean> {
  return option<boolean>(id, false, boolean, extras)
}

function bytes(
  id: number,
  check: Check<Buffer | undefined>,
  extras?: Extras<Buffer | undefined>,
): OptionSpec<Buffer | undefined> {
  return option(id, undefined, check, {show: stored => stored?.toString() ?? null, ...extras})
}

function publicKey(
  id: number,
  extras?: Extras<Buffer | undefined>,
): OptionSpec<Buffer | undefined> {
  return bytes(id, parseKey, {show: stored => (stored ? z85.encode(stored) : null), ...extras})
}

/** A password goes straight to memory of its own, never through Node's shared pool. */
const password: Check<Buffer> = (value, name) => {
  let secret: Buffer
  if (typeof value === "string") (secret = secretBytes(Buffer.byteLength(value))).write(value)
  else secret = joinSecret(value instanceof Uint8Array ? value : anyBytes(value, name))
  if (secret.length > 0 && secret.length <= 255) return secret
  throw errnoError("EINVAL", `${name} must have 1 to 255 bytes`)
}

/** Each key costs a server one more key agreement for a client that has none of them. */
const MAX_SECRET_KEYS = 4

const secretKeys: Check<Buffer[]> = (value, name) => {
  if (!Array.isArray(value) || value.length === 0 || value.length > MAX_SECRET_KEYS)
    throw invalid(`${name} must be an array of 1 to ${MAX_SECRET_KEYS} keys`)
  const keys: Buffer[] = []
  try {
    for (const key of value) keys.push(parseKey(key, `${name}[${keys.length}]`))
    return keys
  } catch (error) {
    wipe(...keys)
    throw error
  }
}

/** A queue keeps every message, only the newest, or the newest for each first frame. */
export type Conflation = boolean | "topic"

const conflation: Check<Conflation> = (value, name) =>
  value === "topic" ? value : boolean(value, name)

type Verbosity = null | "allSubs" | "allSubsUnsubs"

const verbosity: Check<Verbosity> = value => {
  if (value === null || value === "allSubs" || value === "allSubsUnsubs") return value
  throw errnoError("EINVAL", 'verbosity must be null, "allSubs" or "allSubsUnsubs"')
}

/** Each assignment adds a network, and `null` removes them all. */
function acceptFilter(value: unknown, name: string, current: readonly Subnet[]): readonly Subnet[] {
  return value === null ? [] : [...current, parseSubnet(anyBytes(value, name).toString())]
}

const sizeOrUnlimited: Check<number> = (value, name) => {
  const size = int64(value, name)
  return Number.isFinite(size) ? size : -1
}

/** An invalid limit throws, so that it is never treated as unlimited. */
const byteLimit: Check<number> = (value, name) => {
  const limit = value === Infinity ? -1 : int64(value, name)
  if (limit === -1 || limit > 0) return limit
  throw errnoError("EINVAL", `${name} must be a number of bytes, or -1 for no limit`)
}

/** A copy, so that what a bind has checked cannot change under it. */
const tlsOptions: Check<object> = (value, name) => {
  if (typeof value !== "object" || value === null)
    throw new TypeError(`${name} must be an object of node:tls options`)
  const copy: Record<string, unknown> = {...checkOptions(value)}
  // Node would take 1 or "true" for false, and admit clients that have no certificate.
  if (typeof (copy.requestCert ?? false) !== "boolean")
    throw new TypeError(`${name}.requestCert must be true or false`)
  // Node's own error would quote it.
  for (const holder of [copy, copy.key, copy.pfx].flat())
    if (typeof ((holder as {passphrase?: unknown} | undefined)?.passphrase ?? "") !== "string")
      throw new TypeError(`A passphrase in ${name} must be a string`)
  return copy
}

/**
 * Normalises each origin to the form that a browser sends, and rejects one that could never match.
 */
const origins: Check<readonly string[] | "*"> = (value, name) => {
  if (value === "*") return value
  if (!Array.isArray(value)) throw new TypeError(`${name} must be an array of origins, or "*"`)
  if (value.includes("*")) return "*"
  const normalizeOrigin = (origin: unknown): string => {
    if (origin === "null") return origin
    const [, start] = /^([a-z][\w+.-]*:\/\/[^/?#*@\s]*)\/?$/i.exec(String(origin)) ?? [
      "",
      undefined,
    ]
    if (start !== undefined && !/^https?:/i.test(start)) return start
    if (start !== undefined && URL.canParse(start)) return new URL(start).origin
    throw invalid(`${name} takes origins such as "https://example.org", not "${String(origin)}"`)
  }
  return Object.freeze(value.map(normalizeOrigin))
}

/** The wire carries it in tenths of a second. */
const timeToLive: Check<number> = (value, name) =>
  value === Infinity ? 0 : Math.max(0, Math.floor(integer(-99, 6_553_599)(value, name) / 100) * 100)

/** Every socket option that a program can set. */
// prettier-ignore
export const OPTIONS = {
  // Queues and time limits
  sendHighWaterMark: option(23, 1000, integerOrUnlimited(0, 0), {on: "senders", live: true}),
  receiveHighWaterMark: option(24, 1000, integerOrUnlimited(0, 0), {on: "receivers", live: true}),
  sendTimeout: option(28, -1, integerOrUnlimited(-1, -1), {on: "senders", live: true}),
  receiveTimeout: option(27, -1, integerOrUnlimited(-1, -1), {on: "receivers", live: true}),
  linger: option(17, -1, integerOrUnlimited(-1, -1), {live: true}),
  maxMessageSize: option(22, -1, sizeOrUnlimited),
  maxPeerMemory: option<number | undefined>(0, undefined, byteLimit, {show: limit => limit ?? -1}),
  sharedFrames: flag(0),
  immediate: flag(39),
  conflate: option<Conflation>(54, false, conflation, {on: ["PUSH", "PULL", "PUB", "SUB", "DEALER", "SCATTER", "GATHER"], writeOnly: true}),

  // Connections
  backlog: option(19, 100, integerOrUnlimited(0, MAX_INT32)),
  connectTimeout: option(79, 0, integerOrUnlimited(0, 0)),
  handshakeInterval: option(66, 30_000, integerOrUnlimited(0, 0)),
  reconnectInterval: option(18, 100, integerOrUnlimited(-1, -1)),
  reconnectMaxInterval: option(21, 0, integerOrUnlimited(0, MAX_INT32)),
  heartbeatInterval: option(75, 0, integerOrUnlimited(0, 0)),
  heartbeatTimeout: option(77, -1, integerOrUnlimited(0, 0)),
  heartbeatTimeToLive: option(76, 0, timeToLive),
  ipv6: flag(42),
  ipcTakeover: flag(0),
  tcpKeepalive: option(34, -1, integer(-1, 1)),
  tcpKeepaliveIdle: option(36, -1, integerOrUnlimited(-1, MAX_INT32)),
  tcpKeepaliveCount: option(35, -1, integerOrUnlimited(-1, MAX_INT32)),
  tcpKeepaliveInterval: option(37, -1, integerOrUnlimited(-1, MAX_INT32)),
  typeOfService: option(57, 0, integer(0)),
  sendBufferSize: option(11, -1, integerOrUnlimited(-1, MAX_INT32), {on: "senders"}),
  receiveBufferSize: option(12, -1, integerOrUnlimited(-1, MAX_INT32), {on: "receivers"}),
  tcpAcceptFilter: option<readonly Subnet[]>(38, [], acceptFilter, {
    show: subnets => subnets.map(({address, prefix}) => `${address}/${prefix}`).at(-1) ?? null,
  }),
  multicastHops: option(25, 1, integerOrUnlimited(1, MAX_INT32), {on: "senders"}),
  socksProxy: bytes(68, bytesOrNone),
  tls: option<object | undefined>(0, undefined, tlsOptions, {live: true, writeOnly: true}),
  webSocketOrigins: option<readonly string[] | "*">(0, Object.freeze([]), origins),
  interface: bytes(92, unsupported),

  // Patterns
  routingId: bytes(5, shortBytes, {on: ["REQ", "REP", "DEALER", "ROUTER"]}),
  probeRouter: flag(51, {on: ["REQ", "DEALER", "ROUTER"], live: true, writeOnly: true}),
  correlate: flag(52, {on: ["REQ"], live: true, writeOnly: true}),
  relaxed: flag(53, {on: ["REQ"], live: true, writeOnly: true}),
  maxCallsPerPeer: option(0, 0, integerOrUnlimited(0, 0), {on: ["DEALER"], live: true}),
  mandatory: flag(33, {on: ["ROUTER"], live: true}),
  handover: flag(56, {on: ["ROUTER"], live: true, writeOnly: true}),
  invertMatching: flag(74, {on: ["PUB", "XPUB", "SUB"], live: true}),
  noDrop: flag(69, {on: ["PUB", "XPUB"], live: true, writeOnly: true}),
  manual: flag(71, {on: ["XPUB"], live: true, writeOnly: true}),
  verbosity: option<Verbosity>(0, null, verbosity, {on: ["XPUB"], live: true, writeOnly: true}),
  welcomeMessage: bytes(72, bytesOrNone, {on: ["XPUB"], live: true, writeOnly: true}),
  notify: option<boolean>(73, true, boolean, {on: ["STREAM"], live: true, writeOnly: true}),

  // Security
  curveServer: flag(47),
  curvePublicKey: publicKey(48),
  curveServerKey: publicKey(50, {clears: "curveServer"}),
  curveSecretKey: bytes(49, parseKey, {
    show: () => { throw errnoError("EINVAL", "curveSecretKey cannot be read back") },
  }),
  curveSecretKeys: option<readonly Buffer[] | undefined>(0, undefined, secretKeys, {live: true, writeOnly: true}),
  curveAuthenticator: option<CurveAuthenticator | undefined>(0, undefined, checkCurveAuthenticator, {live: true}),
  plainServer: flag(44),
  plainUsername: bytes(45, orNull(shortBytes), {clears: "plainServer"}),
  plainPassword: bytes(46, orNull(password), {clears: "plainServer"}),
  plainAuthenticator: option<PlainAuthenticator | undefined>(0, undefined, checkPlainAuthenticator, {live: true}),
  zapDomain: bytes(55, shortBytes),
  zapEnforceDomain: flag(93),

  // Stored, with no effect: Node has no way to apply them.
  affinity: option(4, 0, uint64),
  rate: option(8, 100, integerOrUnlimited(1, MAX_INT32)),
  recoveryInterval: option(9, 10_000, integerOrUnlimited(0, MAX_INT32)),
  multicastMaxTransportDataUnit: option(84, 1500, integerOrUnlimited(1, MAX_INT32)),
  tcpMaxRetransmitTimeout: option(80, 0, integerOrUnlimited(0, 0)),
  loopbackFastPath: flag(94),
  vmciBufferSize: option(85, 0, uint64),
  vmciBufferMinSize: option(86, 0, uint64),
  vmciBufferMaxSize: option(87, 0, uint64),
  vmciConnectTimeout: option(88, -1, integerOrUnlimited(-1, -1)),
}

export type OptionName = keyof typeof OPTIONS

/** A socket's options, as stored. */
export type Options = {[Name in OptionName]: (typeof OPTIONS)[Name]["initial"]}

const INITIAL = Object.fromEntries(
  Object.entries(OPTIONS).map(([name, spec]) => [name, spec.initial]),
) as Options

export function initialOptions(): Options {
  return {...INITIAL}
}

/** A view keeps its whole chunk alive, which maxPeerMemory could not account for. */
export function sharesFrames({sharedFrames, maxPeerMemory = -1}: Options): boolean {
  return sharedFrames && maxPeerMemory < 0
}
