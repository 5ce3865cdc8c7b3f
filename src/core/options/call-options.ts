/** The options of a method call, which come from a program and may be anything. */
import {printable} from "../../util/bytes.js"
import {checkOptions} from "./assign.js"
import {nearestName} from "./nearest-name.js"
import {OPTIONS} from "./table.js"

const SIGNAL = ["signal"]
const CALL = ["signal", "timeout", "deadline", "retries", "method", "headers", "body", "envelope"]
const HANDLER = ["signal", "concurrency", "onError"]

const OPTIONS_BY_METHOD = {
  bind: ["server", "reusePort"],
  bindSync: [],
  unbind: [],
  disconnect: [],
  close: [],
  run: [],
  handleUpgrade: ["userId", "address"],
  connect: ["everyAddress"],
  "Router#connect": ["everyAddress", "routingId"],
  "Stream#connect": ["everyAddress", "routingId"],
  send: SIGNAL,
  "Server#send": ["signal", "routingId"],
  "Radio#send": ["signal", "group"],
  receive: SIGNAL,
  "events.receive": SIGNAL,
  request: CALL,
  stream: CALL,
  forward: CALL,
  ServiceError: ["details"],
  serve: [...HANDLER, "maxWait", "envelope"],
  consume: HANDLER,
  waitForPeers: SIGNAL,
  waitForSubscriber: SIGNAL,
  shutdown: SIGNAL,
  drain: ["timeout"],
} satisfies Record<string, string[]>

export type MethodName = keyof typeof OPTIONS_BY_METHOD

const WITH_SIGNAL = "pass {signal: AbortSignal.timeout(ms)}"

const CONNECT_TIMEOUT = "Set connectTimeout on the socket, or wait with waitForPeers"

const HOW_TO_TIME_OUT: Partial<Record<MethodName, string>> = {
  connect: CONNECT_TIMEOUT,
  "Router#connect": CONNECT_TIMEOUT,
  "Stream#connect": CONNECT_TIMEOUT,
  send: `Set sendTimeout on the socket, or ${WITH_SIGNAL}`,
  receive: `Set receiveTimeout on the socket, or ${WITH_SIGNAL}`,
  serve: "To limit how long a request may wait for its handler, pass maxWait",
  consume: "Limit the time inside the handler",
}

/** Checks the options, and returns their signal. */
export function signalOf(method: MethodName, options: unknown): AbortSignal | undefined {
  if (options === undefined) return undefined
  if ("aborted" in checkOptions(options))
    throw new TypeError("A signal goes in the options, as {signal}")
  refuseUnknownOptions(method, options)
  const {signal} = options as {signal?: Partial<AbortSignal> | null}
  if (signal === undefined || signal === null) return undefined
  if (typeof signal.addEventListener !== "function") {
    throw new TypeError("Signal must be an AbortSignal")
  }
  return signal as AbortSignal
}

/** The `timeout` of `request` and `drain`. */
export function checkTimeout(timeout: unknown): number {
  if (typeof timeout === "number" && (timeout >= 0 || timeout === -1)) return timeout
  throw new TypeError("timeout must be a number of milliseconds, or -1")
}

/** For a method that takes none. It may be a listener, so an event or a signal's name passes. */
export function refuseOptions(method: MethodName, argument: unknown): void {
  const isPlainObject = Boolean(argument) && Object.getPrototypeOf(argument) === Object.prototype
  if (isPlainObject && !("type" in (argument as object))) refuseUnknownOptions(method, argument)
}

export function refuseUnknownOptions(method: MethodName, options: unknown): void {
  if (typeof options !== "object" || options === null) return
  if (method === "bind" && "headersTimeout" in options && !("server" in options))
    throw new TypeError("A server goes in the options, as {server}")
  const known: string[] = OPTIONS_BY_METHOD[method]
  for (const name of Object.keys(checkOptions(options))) {
    if (known.includes(name)) continue
    throw new TypeError(`${method} has no option "${printable(name)}". ${adviceOn(method, name)}.`)
  }
}

/** A socket's options as own properties, with those that a prototype or a class's getters supply. */
export function withInherited(given: unknown): Record<string, unknown> {
  const options = checkOptions(given) as Record<string, unknown>
  const inherited = Object.keys(OPTIONS).filter(
    name => name in options && !Object.hasOwn(options, name),
  )
  return {...Object.fromEntries(inherited.map(name => [name, options[name]])), ...options}
}

function adviceOn(method: MethodName, name: string): string {
  const known: string[] = OPTIONS_BY_METHOD[method]
  if (/time?out/i.test(name) && !known.includes("timeout")) {
    if (HOW_TO_TIME_OUT[method]) return HOW_TO_TIME_OUT[method]
    if (known.includes("signal")) return `To limit the wait, ${WITH_SIGNAL}`
  }
  if (method === "connect" && name === "routingId")
    return "To give this end a name, set routingId on the socket"
  if (name in OPTIONS) return "Set it on the socket"
  if (known.length === 0) return "It takes none"
  return `The nearest that it has is "${nearestName(name, known)}"`
}
