/** Rewrites the library's messages to name command-line flags instead of socket options. */
import {codeOf, describe, EXIT, Failure} from "./exit.js"

const TERMS: Array<[string, string]> = [
  // A server reports this about the client's option, so our own flag does not apply.
  ["its curveServerKey", "its key for this server"],
  ["curveServerKey", "--server-key"],
  ["curveAuthenticator", "--allow"],
  ["plainUsername", "--username"],
  ["plainPassword", "PUREZMQ_PASSWORD"],
  ["routingId", "--routing-id"],
]

/** Advice to set an option that has no flag, and what to say in its place. */
const ADVICE: Array<[RegExp, string]> = [
  [/: set ipcTakeover to take the path over/, ""],
  [/set linger on the socket, and close it/, "give --timeout"],
  [/that origin is not in webSocketOrigins/, "the command accepts no web pages"],
  [/set background on the Context, or /, "set "],
]

/** For any error or warning on its way to the terminal. */
export function withCommandAdvice(message: string): string {
  return ADVICE.reduce((text, [advice, ours]) => text.replace(advice, ours), message)
}

/** For what a socket says. Only whole words are replaced, so an endpoint's path is left alone. */
export function withFlagNames(message: string): string {
  return TERMS.reduce(
    (text, [option, flag]) => text.replace(new RegExp(`(?<!\\S)${option}(?!\\S)`, "g"), flag),
    withCommandAdvice(message)
      .replace(/handshakeInterval \((\d+ ms)\)/, "$1")
      // A socket would try again, but the command ends.
      .replace(/; it will (not )?be tried again/, ""),
  )
}

/** Reports a value that a socket's option refuses as a fault in the flag that gave it. */
export function checkingOptions<T>(create: () => T): T {
  try {
    return create()
  } catch (error) {
    if (codeOf(error) !== "EINVAL") throw error
    throw new Failure(EXIT.failed, withFlagNames(describe((error as Error).cause ?? error)))
  }
}
