import {setTimeout as delay} from "node:timers/promises"
import {parseArgs} from "node:util"
import {failureEvent} from "../connections/events.js"
import {Probe} from "../connections/probe.js"
import {parseKey} from "../keys/key.js"
import {isWebSocket} from "../transports/endpoint-syntax.js"
import {printable} from "../util/bytes.js"
import {asError, specificError} from "../util/errors.js"
import {redacted} from "../util/redact.js"
import {MechanismMismatch} from "../zmtp/errors.js"
import {PROBE, type SocketTypeName} from "../zmtp/socket-types.js"
import {atMostOne, type Command, oneOf, SOCKET_TYPES, wholeNumber} from "./arguments.js"
import {CLIENT_HELP, CLIENT_OPTIONS, type Security, securityOptions} from "./credentials.js"
import {checkingUsage, describe, EXIT, Failure, usageError} from "./exit.js"
import {defused, print} from "./output.js"
import {explainRefusal, mayBeWrongType} from "./refusal.js"
import {tlsOption} from "./tls-flags.js"

type OurType = SocketTypeName | typeof PROBE

const DRAFT_TYPES = ["client", "server", "dish", "radio", "scatter", "gather"]
const ALL_TYPES = [...Object.keys(SOCKET_TYPES), ...DRAFT_TYPES]

/**
 * Under CURVE and PLAIN, libzmq refuses PROBE without showing its own type. None of the others is
 * ever handed a job, since it subscribes to nothing and asks nothing.
 */
const HARMLESS_TYPES: OurType[] = [
  PROBE,
  "REQ",
  "PUSH",
  "PUB",
  "SUB",
  "CLIENT",
  "RADIO",
  "DISH",
  "SCATTER",
]
const NONE_PAIRS =
  "the peer refuses every socket type that cannot be handed a message. It may be a PUSH, DEALER, REQ, PAIR, " +
  "CLIENT or SCATTER, and then only --type can tell, at the risk of taking its messages. Or it refuses us for another reason"

const MECHANISM_ADVICE = new Map(
  Object.entries({
    NULL: "the peer uses NULL: leave out --server-key and --username",
    CURVE: "the peer uses CURVE: give its public key with --server-key",
    PLAIN: "the peer uses PLAIN: give --username and PUREZMQ_PASSWORD",
  }),
)

interface Findings {
  endpoint: string
  protocol?: string
  version?: string
  mechanism?: string
  socketType?: string
  handshakeMs?: number
  error?: string
}

const LABELS = {
  endpoint: "Endpoint",
  version: "ZMTP",
  mechanism: "Mechanism",
  socketType: "Socket type",
  handshakeMs: "Handshake",
}

export const probe: Command = {
  help: `Usage: purezmq probe ENDPOINT [options]

Says what is at an endpoint, or why the handshake with it fails.

  --type TYPE            pair as this socket type, which may be handed messages; they are lost
  --timeout MS           how long to wait in all (5000)
  --json                 print JSON
${CLIENT_HELP}`,

  async run(args) {
    const options = {
      ...CLIENT_OPTIONS,
      type: {type: "string"},
      timeout: {type: "string"},
      json: {type: "boolean"},
    } as const
    if (args.some(word => /^--(connect|bind)(=|$)/.test(word)))
      throw usageError("the endpoint takes no flag here: purezmq probe ENDPOINT")
    const {values, positionals} = parseArgs({args, options, allowPositionals: true})
    const endpoint = atMostOne(positionals, "ENDPOINT")
    if (endpoint === undefined) throw usageError("an ENDPOINT is required")
    const type = values.type === undefined ? undefined : oneOf(values.type, ALL_TYPES, "--type")
    const timeout = wholeNumber(values.timeout, "--timeout") ?? 5000
    const security = {
      ...(await securityOptions(values)),
      ...(await tlsOption(values, {bind: [], connect: [endpoint]})),
    }
    const types = type === undefined ? HARMLESS_TYPES : [type.toUpperCase() as OurType]

    const findings: Findings = {endpoint: redacted(endpoint)}
    try {
      const probe = await checkingUsage(() => createProbe(endpoint, security))
      let pairing: Partial<Findings> = {}
      try {
        await probe.prepare()
        pairing = await within(timeout, probe, pairWithAny(probe, types, security))
      } finally {
        Object.assign(findings, protocolOf(probe, endpoint), pairing)
      }
    } catch (error) {
      findings.error = defused(describe(error))
      throw error
    } finally {
      if (values.json) await print(JSON.stringify(findings))
      else if (findings.mechanism !== undefined) await print(tabulate(findings))
    }
  },
}

function createProbe(endpoint: string, security: Security): Probe {
  const {curveServerKey, curveSecretKey, plainUsername, plainPassword, tls} = security
  return new Probe(endpoint, {
    tls,
    ...(curveServerKey && {curveServerKey: parseKey(curveServerKey, "--server-key")}),
    ...(curveSecretKey && {curveSecretKey: parseKey(curveSecretKey, "the secret key")}),
    ...(plainUsername && {plainUsername: Buffer.from(plainUsername)}),
    ...(plainPassword && {plainPassword: Buffer.from(plainPassword)}),
  })
}

function protocolOf({greeting, peerMechanism}: Probe, endpoint: string): Partial<Findings> {
  if (peerMechanism === undefined) return {}
  return isWebSocket(endpoint)
    ? {
        protocol: "ZWS",
        version: "2.0",
        mechanism: greeting?.hasNoHandshake ? "none" : peerMechanism,
      }
    : {version: greeting?.version, mechanism: peerMechanism}
}

function tabulate(findings: Findings): string {
  const labels = {...LABELS, version: findings.protocol ?? LABELS.version}
  return (Object.keys(LABELS) as Array<keyof typeof LABELS>)
    .filter(field => findings[field] !== undefined)
    .map(
      field =>
        `${labels[field].padEnd(13)}${findings[field] ?? ""}${field === "handshakeMs" ? " ms" : ""}`,
    )
    .join("\n")
}

/** A secure server shows its socket type only to a client that it pairs with. */
async function pairWithAny(
  probe: Probe,
  types: OurType[],
  security: Security,
): Promise<Partial<Findings>> {
  for (const type of types) {
    const start = performance.now()
    try {
      const socketType = printable(await probe.shakeHands(type))
      // A peer with no handshake never says what it is.
      if (probe.greeting?.hasNoHandshake) return {}
      return {socketType, handshakeMs: Number((performance.now() - start).toFixed(1))}
    } catch (thrown) {
      const reason = asError(thrown)
      if (!probe.isConnected)
        throw new Failure(EXIT.unreachable, `cannot connect: ${specificError(reason).message}`)
      const advice =
        reason instanceof MechanismMismatch && MECHANISM_ADVICE.get(reason.peerMechanism)
      if (advice) throw new Failure(EXIT.refused, advice)
      const {error} = failureEvent("", reason)
      // Under NULL, a peer shows its type before it judges ours.
      if (types.length === 1 || probe.peerMechanism === "NULL" || !mayBeWrongType(error))
        throw new Failure(EXIT.refused, `the handshake failed: ${explainRefusal(error, security)}`)
    }
  }
  const known = security.curveServerKey
    ? "--server-key is right, though our own key is unchecked"
    : "the password is accepted"
  throw new Failure(EXIT.refused, `${known}, but ${NONE_PAIRS}`)
}

async function within<T>(timeout: number, probe: Probe, work: Promise<T>): Promise<T> {
  const finished = new AbortController()
  const limit = delay(timeout, undefined, {signal: finished.signal}).then(() => {
    probe.cancel()
    const isSilent = probe.isConnected && probe.peerMechanism === undefined
    const detail = isSilent ? ": the peer accepted the connection, but sent no ZMTP 3 greeting" : ""
    throw new Failure(EXIT.unreachable, `timed out after ${timeout} ms${detail}`)
  })
  try {
    return await Promise.race([work, limit])
  } finally {
    finished.abort()
  }
}
