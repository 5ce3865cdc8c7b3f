import {emitWarning} from "./host.js"

export function warn(code: `PUREZMQ_${string}`, message: string): void {
  emitWarning(message, {type: "ZeroMQWarning", code})
}

const given = new Set<string>()

export function warnOnce(code: `PUREZMQ_${string}`, message: string): void {
  if (!given.has(code)) warn(code, message)
  given.add(code)
}
