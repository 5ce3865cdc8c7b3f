import type {Server} from "node:net"
import {every} from "../platform/node/clock.js"
import {assertCanOpenFiles} from "../platform/node/host.js"
import {warnOnce} from "../platform/warnings.js"
import {errnoError} from "../util/errors.js"

const CHECK_INTERVAL = 1000

/**
 * Says when a server has no file descriptor for its next client. Node would hang up on each one, and tell
 * nobody. The timer is for when something other than a client has taken the last.
 */
export function watchDescriptors(server: Server, onError: (error: Error) => void): void {
  let isReported = false
  const check = (): void => {
    if (!server.listening) {
      timer.cancel()
      return
    }
    try {
      assertCanOpenFiles()
      isReported = false
    } catch {
      if (isReported) return
      isReported = true
      const problem = "no file descriptor is left, so new clients are turned away: raise ulimit -n"
      warnOnce("PUREZMQ_NO_DESCRIPTORS", `A socket is listening, but ${problem}.`)
      onError(errnoError("EMFILE", problem))
    }
  }
  const timer = every(CHECK_INTERVAL, check)
  server.on("connection", check).once("close", timer.cancel.bind(timer))
}
