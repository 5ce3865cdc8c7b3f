import {parseArgs} from "node:util"
import * as zmq from "../index.js"
import {
  atMostOne,
  type Command,
  oneOf,
  SOCKET_TYPES,
  type SocketClass,
  wholeNumber,
} from "./arguments.js"
import {CLIENT_HELP, CLIENT_OPTIONS, type Security, securityOptions} from "./credentials.js"
import {checkingUsage, describe, EXIT, Failure, usageError} from "./exit.js"
import {readOpening} from "./greeting.js"
import {explainRefusal, mayBeWrongType} from "./refusal.js"
import {checkingOptions} from "./flag-names.js"
import {tlsOption} from "./tls-flags.js"
import {NO_HANDSHAKE, readWebSocketOpening} from "./websocket-greeting.js"
import {redacted} from "../util/redact.js"

type TypeName = keyof typeof SOCKET_TYPES

const ALL_TYPES = Object.keys(SOCKET_TYPES) as TypeName[]
/** Between them, these pair with everything. */
const TYPES_TO_TRY = ALL_TYPES.filter(name => !["req", "rep", "xpub", "xsub"].includes(name))

const MECHANISM_ADVICE = new Map<string | undefined, string>(
  Object.entries({
    NULL: "the peer uses NULL: leave out --server-key and --username",
    [NO_HANDSHAKE]: "the peer has no handshake: leave out --server-key and --username",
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

Says what is at an endpoint, or why the handshake with it fails. Under CURVE and PLAIN it has to
become a peer for a moment, so a PUSH or DEALER socket may hand it messages, which are lost.

  --type TYPE            our socket type; by default each is tried until one pairs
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
    if (endpoint.startsWith("inproc:"))
      throw usageError("inproc cannot be reached from another process")
    const type = values.type === undefined ? undefined : oneOf(values.type, ALL_TYPES, "--type")
    const timeout = wholeNumber(values.timeout, "--timeout") ?? 5000
    const security = {
      ...(await securityOptions(values)),
      ...(await tlsOption(values, {bind: [], connect: [endpoint]})),
    }
    const signal = AbortSignal.timeout(timeout)

    const findings: Findings = {endpoint: redacted(endpoint)}
    try {
      const mechanism = mechanismOf(security)
      const passive = type === undefined && mechanism === "NULL"
      const read = /^wss?:/.test(endpoint) ? readWebSocketOpening : readOpening
      Object.assign(
        findings,
        await checkingUsage(() => read(endpoint, security.tls, passive, signal)),
      )
      if (findings.socketType !== undefined) return
      // A peer without a handshake never reports its socket type.
      if (findings.mechanism === NO_HANDSHAKE && mechanism === "NULL") return
      const advice =
        findings.mechanism === mechanism ? undefined : MECHANISM_ADVICE.get(findings.mechanism)
      if (advice !== undefined) throw new Failure(EXIT.refused, advice)
      Object.assign(
        findings,
        await pairWithAny(endpoint, type ? [type] : TYPES_TO_TRY, security, signal),
      )
    } catch (thrown) {
      const error =
        thrown === signal.reason
          ? new Failure(EXIT.unreachable, `timed out after ${timeout} ms`)
          : thrown
      findings.error = describe(error)
      throw error
    } finally {
      if (values.json) console.log(JSON.stringify(findings))
      else if (findings.version !== undefined) console.log(tabulate(findings))
    }
  },
}

function mechanismOf({curveServerKey, plainUsername}: Security): string {
  if (curveServerKey !== undefined) return "CURVE"
  return plainUsername === undefined ? "NULL" : "PLAIN"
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
  endpoint: string,
  types: TypeName[],
  security: Security,
  signal: AbortSignal,
): Promise<Partial<Findings>> {
  for (const type of types) {
    const outcome = await handshake(SOCKET_TYPES[type], endpoint, security, signal)
    if (!(outcome instanceof Error)) return outcome
    const isWrongType = mayBeWrongType(outcome)
    if (isWrongType && type !== types.at(-1)) continue
    const tried = isWrongType && types.length > 1 ? " with every socket type" : ""
    const reason = explainRefusal(outcome, security)
    throw new Failure(EXIT.refused, `the handshake failed${tried}: ${reason}`)
  }
  return {}
}

/** Resolves with the event's error if the handshake fails. */
async function handshake(
  Type: SocketClass,
  endpoint: string,
  security: Security,
  signal: AbortSignal,
): Promise<Partial<Findings> | Error> {
  const socket = checkingOptions(() => new Type({...security, linger: 0}))
  try {
    await warmUp(security)
    const {events} = socket
    const start = performance.now()
    socket.connect(endpoint)
    for (;;) {
      const event = await events.receive({signal})
      if (event.type === "handshake") {
        return {
          socketType: event.peer.socketType,
          handshakeMs: Number((performance.now() - start).toFixed(1)),
        }
      }
      if (event.type.startsWith("handshake:error") && "error" in event && event.error)
        return event.error
    }
  } finally {
    socket.close()
  }
}

/** A CURVE bind waits for libsodium to load, which would otherwise count as handshake time. */
async function warmUp(security: Security): Promise<void> {
  if (security.curveServerKey === undefined) return
  const socket = new zmq.Pair({...security, context: new zmq.Context()})
  await socket.bind("inproc://warm-up")
  socket.close()
}
