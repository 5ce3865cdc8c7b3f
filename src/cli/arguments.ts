import * as zmq from "../index.js"
import {usageError} from "./exit.js"

export interface Command {
  readonly help: string
  run(args: string[]): Promise<void>
}

export type SocketClass = new (options?: object) => zmq.Socket

/** By their names on the wire, in lower case. */
export const SOCKET_TYPES = {
  dealer: zmq.Dealer,
  router: zmq.Router,
  sub: zmq.Subscriber,
  push: zmq.Push,
  pub: zmq.Publisher,
  pair: zmq.Pair,
  pull: zmq.Pull,
  req: zmq.Request,
  rep: zmq.Reply,
  xpub: zmq.XPublisher,
  xsub: zmq.XSubscriber,
} satisfies Record<string, SocketClass>

/** The value is not repeated in the error: it might be a secret given by mistake. */
export function oneOf<T extends string>(
  value: string | undefined,
  choices: readonly T[],
  what: string,
): T {
  const choice = choices.find(candidate => candidate === value?.toLowerCase())
  if (choice === undefined) throw usageError(`${what} must be one of: ${choices.join(", ")}`)
  return choice
}

export function wholeNumber(value: string | undefined, option: string): number | undefined {
  if (value === undefined) return undefined
  if (!/^[1-9]\d{0,8}$/.test(value))
    throw usageError(`${option} must be a whole number from 1 to 999999999`)
  return Number(value)
}

/** For a value that ZMTP gives one byte of length. */
export function shortText(value: string, source: string): string {
  if (Buffer.byteLength(value) > 255) throw new Error(`${source} must have at most 255 bytes`)
  return value
}

export function atMostOne(positionals: string[], what: string): string | undefined {
  if (positionals.length > 1)
    throw usageError(`expected one ${what}, and got ${positionals.length} arguments`)
  return positionals.at(0)
}
