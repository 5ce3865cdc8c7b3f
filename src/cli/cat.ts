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
import {Conversation, type Messaging} from "./conversation.js"
import {CLIENT_HELP, CLIENT_OPTIONS, securityOptions} from "./credentials.js"
import {checkingUsage, describe, EXIT, Failure, usageError} from "./exit.js"
import {FORMATS} from "./lines.js"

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
  "routing-id": {type: "string"},
  "curve-server": {type: "boolean"},
  allow: {type: "string"},
} as const

/** Both kinds of publisher learn of subscribers, and no type drops a line for want of room. */
const SETTINGS: Partial<Record<string, object>> = {
  pub: {noDrop: true},
  xpub: {noDrop: true},
  router: {mandatory: true},
}

export const cat: Command = {
  help: `Usage: purezmq cat TYPE --bind|--connect ENDPOINT [options]

Sends each line of standard input as a message, and prints each message received as a line.
TYPE is one of: ${TYPES.join(", ")}.

  --bind ENDPOINT        (repeatable) the real endpoint is printed to standard error
  --connect ENDPOINT     (repeatable)
  --subscribe PREFIX     for sub (repeatable); the default is everything
  --format FORMAT        text: a line is one frame, as it is (the default)
                         escaped: tabs between frames, and \\\\ \\t \\n \\r \\xNN within them
                         hex: tabs between frames, each in hex
  --count N              exit after receiving N messages
  --timeout MS           fail after waiting this long for a peer, a message or room
  --echo                 send each message back, instead of reading standard input
  --routing-id ID        our name at a router
  --curve-server         be a CURVE server
  --allow PATH           admit only these keys: a folder of certificates, or a key per line
${CLIENT_HELP}`,

  async run(args) {
    const {values, positionals} = parseArgs({args, options: OPTIONS, allowPositionals: true})
    const {bind = [], connect = [], subscribe, echo = false, "routing-id": routingId} = values
    const type = oneOf(atMostOne(positionals, "TYPE"), TYPES, "TYPE")
    const format = oneOf(values.format, FORMATS, "--format")
    const count = wholeNumber(values.count, "--count")
    const timeout = wholeNumber(values.timeout, "--timeout")
    const only = (option: string, given: unknown, types: string[]): void => {
      if (given && !types.includes(type))
        throw usageError(`${option} is only for ${types.join(", ")}`)
    }
    if (bind.length + connect.length === 0) throw usageError("--bind or --connect is required")
    only("--subscribe", subscribe, ["sub"])
    only("--echo", echo, ["rep", "dealer", "router", "pair"])
    only("--routing-id", routingId, ["req", "rep", "dealer", "router"])
    only(
      "--count",
      count,
      TYPES.filter(name => name !== "push" && name !== "pub"),
    )

    const Type: SocketClass = SOCKET_TYPES[type === "pub" ? "xpub" : type]
    const security = await securityOptions(values)
    const socket = new Type({
      linger: timeout ?? -1,
      ...SETTINGS[type],
      ...(routingId && {routingId}),
      ...security,
    })
    // An interrupt must not leave an ipc socket's file behind.
    process.once("exit", socket.close.bind(socket))
    if (socket instanceof zmq.Subscriber) socket.subscribe(...(subscribe ?? []))
    try {
      const refused = watchHandshakes(socket, connect)
      for (const endpoint of bind) {
        await checkingUsage(() => socket.bind(endpoint))
        console.error(`Listening on ${socket.lastEndpoint ?? endpoint}`)
      }
      for (const endpoint of connect) await checkingUsage(socket.connect.bind(socket, endpoint))
      const settings = {type, format, count, timeout, echo, binds: bind.length > 0}
      await Promise.race([new Conversation(socket as Messaging, settings).run(), refused])
    } finally {
      process.stdin.destroy()
      if (!socket.closed) socket.linger = 0
      socket.close()
    }
  },
}

/** Rejects if a peer that we connect to will not have us. A stranger's failure is only logged. */
function watchHandshakes(socket: zmq.Socket, connected: string[]): Promise<never> {
  const refused = new Promise<never>((_, reject) => {
    for (const type of [
      "handshake:error:auth",
      "handshake:error:protocol",
      "handshake:error:other",
    ] as const) {
      socket.events.on(type, ({address, error}) => {
        const message = `the handshake at ${address} failed: ${describe(error.cause ?? error)}`
        if (connected.includes(address)) reject(new Failure(EXIT.refused, message))
        else console.error(`purezmq: ${message}`)
      })
    }
  })
  refused.catch(() => undefined)
  return refused
}
