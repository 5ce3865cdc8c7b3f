import {once} from "node:events"
import {assertCode} from "./sockets.js"

/** A handler whose calls stay open until the test answers them. */
export function heldHandler() {
  const calls = []
  const arrivals = new EventTarget()
  return {
    calls,
    handler: (frames, call) =>
      new Promise<any>((answer, fail) => {
        calls.push({text: String(frames[0]), call, answer, fail})
        arrivals.dispatchEvent(new Event("call"))
      }),
    /** The call with this number, from 1, once it has been made. */
    async nth(number) {
      while (calls.length < number) await once(arrivals, "call")
      return calls[number - 1]
    },
  }
}

export async function aborted(signal) {
  if (!signal.aborted) await once(signal, "abort")
  return signal.reason
}

/** Why a call failed with EAGAIN. */
export async function causeOf(call): Promise<string> {
  return (await assertCode(call, "EAGAIN")).cause.message
}

export {block} from "./threads.js"

/** Lets whatever was going to happen without further I/O happen. */
export async function aFewTurns() {
  for (let i = 0; i < 5; i++) await new Promise(setImmediate)
}

/** A peer that announces the extension, and whose every byte the test chooses. */
export const EXTENDED = {properties: {"X-Purezmq": "1"}}

/** Resolves with whether `promise` is still pending once the peers have had time to act. */
export async function isPending(promise) {
  let pending = true
  void promise.then(
    () => (pending = false),
    () => (pending = false),
  )
  await aFewTurns()
  return pending
}
