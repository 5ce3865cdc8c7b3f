import {parseArgs} from "node:util"
import * as zmq from "../index.js"
import {
  type Command,
  oneOf,
  shortText,
  SOCKET_TYPES,
  type SocketClass,
  wholeNumber,
} from "./arguments.js"
import {CatSession, type Messaging} from "./cat-session.js"
import {CLIENT_HELP, CLIENT_OPTIONS, type Security, securityOptions} from "./credentials.js"
import {checkingUsage, codeOf, EXIT, Failure, usageError} from "./exit.js"
import {FORMATS} from "./lines.js"
import {explainRefusal, reasonFor} from "./refusal.js"
import {say} from "./output.js"
import {tlsOption} from "./tls-flags.js"
import {isTemporary, reportOutages} from "./waiting.js"
import {redacted} from "../util/redact.js"

const TYPES = [
  "push",
  "pull",
  "pub",
  "sub",
  "req",
  "rep",
  "dealer",
  "router",
  "pair",
  "xpub",
  "xsub",
] as const

const OPTIONS = {
  ...CLIENT_OPTIONS,
  bind: {type: "string", multiple: true},
  connect: {type: "string", multiple: true},
  subscribe: {type: "string", multiple: true},
  format: {type: "string", default: "text"},
  count: {type: "string"},
  timeout: {type: "string"},
  echo: {type: "boolean"},
  "no-reply": {type: "boolean"},
  "routing-id": {type: "string"},
  "curve-server": {type: "boolean"},
  allow: {type: "string"},
} as const

/** When they only connect, these wait for a reply to each line. */
const ASKING_TYPES = ["dealer", "router", "pair"]

/** Options that keep a socket from dropping a line when its queue is full. */
const SETTINGS: Partial<Record<string, object>> = {
  pub: {noDrop: true},
  xpub: {noDrop: true},
  router: {mandatory: true},
}

export const cat: Command = {
  help: `Usage: purezmq cat TYPE --bind|--connect ENDPOINT [options]

Sends each line of standard input as a message, and prints each message received as a line.
TYPE is one of: ${TYPES.join(", ")}.
ENDPOINT is tcp://, tls://, ipc://, ws:// or wss://.

  --bind ENDPOINT        (repeatable) the real endpoint is printed to standard error
  --connect ENDPOINT     (repeatable) while it cannot be reached, standard error says why
  --subscribe PREFIX     for sub (repeatable); the default is everything
  --format FORMAT        text: a line is one frame, as it is (the default)
                         escaped: tabs between frames, and \\\\ \\t \\n \\r \\xNN within them
                         hex: tabs between frames, each in hex
  --count N              exit after receiving N messages
  --timeout MS           fail after waiting this long for a peer, a message or room
  --no-reply             for dealer, router and pair: a line may go unanswered
  --echo                 send each message back, instead of reading standard input
  --routing-id ID        our name at a router
  --curve-server         be a CURVE server
  --allow PATH           admit only these keys: a folder of certificates, or a key per line
${CLIENT_HELP}`,

  async run(args) {
    const {values, positionals} = parseArgs({args, options: OPTIONS, allowPositionals: true})
    const {bind = [], connect = [], subscribe, echo = false, "routing-id": routingId} = values
    refuseBareEndpoint(positionals)
    const type = oneOf(positionals.at(0), TYPES, "TYPE")
    const format = oneOf(values.format, FORMATS, "--format")
    const count = wholeNumber(values.count, "--count")
    const timeout = wholeNumber(values.timeout, "--timeout")
    const requireType = (option: string, given: unknown, types: string[]): void => {
      if (given && !types.includes(type))
        throw usageError(`${option} is only for ${types.join(", ")}`)
    }
    if (bind.length + connect.length === 0) throw usageError("--bind or --connect is required")
    requireType("--subscribe", subscribe, ["sub"])
    requireType("--echo", echo, ["rep", "dealer", "router", "pair"])
    requireType("--no-reply", values["no-reply"], ASKING_TYPES)
    requireType("--routing-id", routingId, ["req", "rep", "dealer", "router"])
    requireType(
      "--count",
      count,
      TYPES.filter(name => name !== "push" && name !== "pub"),
    )

    const Type: SocketClass = SOCKET_TYPES[type === "pub" ? "xpub" : type]
    const security = {
      ...(await securityOptions(values)),
      ...(await tlsOption(values, {bind, connect})),
    }
    const socket = new Type({
      linger: timeout ?? -1,
      ...SETTINGS[type],
      ...(routingId && {routingId: shortText(routingId, "--routing-id")}),
      ...security,
    })
    if (socket instanceof zmq.Subscriber) socket.subscribe(...(subscribe ?? []))
    const finished = new AbortController()
    try {
      const connected = new Set<string>()
      const refused = watchHandshakes(socket, connected, security)
      for (const endpoint of bind) {
        await checkingUsage(() => socket.bind(endpoint))
        say(`Listening on ${socket.lastEndpoint ?? endpoint}`)
      }
      for (const endpoint of connect) {
        await checkingUsage(() => {
          socket.connect(endpoint)
          // Events name an endpoint as the socket does, which need not be as it was typed.
          const address = redacted(socket.lastEndpoint ?? endpoint)
          if (!connected.has(address)) reportOutages(socket, address, finished.signal)
          connected.add(address)
        })
      }
      const expectsReplies = ASKING_TYPES.includes(type) && !values["no-reply"]
      const settings = {type, format, count, timeout, echo, expectsReplies, binds: bind.length > 0}
      await Promise.race([new CatSession(socket as Messaging, settings).run(), refused])
    } finally {
      finished.abort()
      process.stdin.destroy()
      if (!socket.closed) socket.linger = 0
      socket.close()
    }
  },
}

/** Only what is surely an endpoint is repeated: anything else might be a secret. */
function refuseBareEndpoint(positionals: string[]): void {
  const endpoint = positionals.find(word => /^(tcp|tls|ipc|inproc|wss?):\/\//.test(word))
  if (endpoint === undefined) {
    if (positionals.length <= 1) return
    throw usageError("expected one TYPE; an endpoint goes after --connect or --bind")
  }
  const type = TYPES.find(name => positionals.some(word => word.toLowerCase() === name)) ?? "TYPE"
  const flag = endpoint.includes("*") ? "--bind" : "--connect"
  throw usageError(
    `an endpoint goes after --connect or --bind: purezmq cat ${type} ${flag} ${redacted(endpoint)}`,
  )
}

/**
 * Rejects if a handshake fails on a connect endpoint. Failures of incoming ones are only logged.
 */
function watchHandshakes(
  socket: zmq.Socket,
  connected: Set<string>,
  security: Security,
): Promise<never> {
  const refused = new Promise<never>((_, reject) => {
    for (const type of [
      "handshake:error:auth",
      "handshake:error:protocol",
      "handshake:error:other",
    ] as const) {
      socket.events.on(type, ({address, error}) => {
        if (isTemporary(error)) return
        const failed = `the handshake at ${address} failed`
        if (connected.has(address))
          reject(new Failure(EXIT.refused, `${failed}: ${explainRefusal(error, security)}`))
        else say(`purezmq: ${failed}: ${reasonFor(error)}`)
      })
    }
  })
  socket.events.on("accept:error", ({address, error}) => {
    const advice = codeOf(error) === "EACCES" ? ". The command accepts no web pages" : ""
    say(`purezmq: at ${address}: ${reasonFor(error)}${advice}`)
  })
  refused.catch(() => undefined)
  return refused
}
