/** Says on standard error what `cat` is waiting for, so that a wait does not look like a hang. */
import {setTimeout as delay} from "node:timers/promises"
import type * as zmq from "../index.js"
import {specificError} from "../util/errors.js"
import {codeOf} from "./exit.js"
import {say} from "./output.js"

/** Shorter waits than this are not reported. */
const NOTICE_DELAY = 1000

/** Awaits `event`, and names it if it is slow to come. */
export async function waitingFor<T>(what: string, event: Promise<T>): Promise<T> {
  const finished = new AbortController()
  afterNoticeDelay(finished.signal, () => {
    say(`Waiting for ${what}`)
  })
  try {
    return await event
  } finally {
    finished.abort()
  }
}

/** Whether a handshake failed on an HTTP status that can pass, such as a gateway's 502. */
export function isTemporary(error: Error): boolean {
  return codeOf(error) === "ECONNREFUSED"
}

/** Reports each outage of the `connect` just made once, and its end, until `signal` aborts. `endpoint` is as events give it. */
export function reportOutages(socket: zmq.Socket, endpoint: string, signal: AbortSignal): void {
  let phase: "dialling" | "greeting" | "up" = "dialling"
  let reported = false
  const report = (reason: string): void => {
    if (reported || phase === "up" || signal.aborted) return
    reported = true
    say(`Waiting for ${endpoint}: ${reason}`)
  }
  const reportIfSlow = (): void => {
    afterNoticeDelay(signal, () => {
      report(phase === "greeting" ? "it has not finished the handshake" : "it has not answered")
    })
  }
  const on = (type: "connect" | "handshake" | "disconnect", then: () => void): void => {
    socket.events.on(type, ({address}) => {
      if (address === endpoint && !signal.aborted) then()
    })
  }

  reportIfSlow()
  socket.events.on("close", ({address, error}) => {
    if (address === endpoint && error)
      report(`cannot connect yet (${specificError(error).message})`)
  })
  socket.events.on("handshake:error:other", ({address, error}) => {
    if (address === endpoint && isTemporary(error)) report(specificError(error).message)
  })
  on("connect", () => (phase = "greeting"))
  on("handshake", () => {
    if (reported) say(`Connected to ${endpoint}`)
    phase = "up"
    reported = false
  })
  on("disconnect", () => {
    phase = "dialling"
    reportIfSlow()
  })
}

function afterNoticeDelay(signal: AbortSignal, then: () => void): void {
  // Not through `delay`'s own signal, which warns of a leak beyond ten endpoints.
  void delay(NOTICE_DELAY, undefined, {ref: false}).then(() => {
    if (!signal.aborted) then()
  })
}
