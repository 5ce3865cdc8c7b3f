import {once} from "node:events"
import {Session} from "node:inspector"
import {BroadcastChannel, Worker} from "node:worker_threads"
import {program} from "./child.js"
import {afterTest} from "./cleanup.js"

/** Runs the body of an async function in a thread, with the built package as `zmq`. */
export function startWorker(body, options = {}) {
  const worker = new Worker(program(body), {eval: true, ...options})
  afterTest(() => worker.terminate())
  return worker
}

export function block(milliseconds) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)
}

/** The same, to paste into a program. */
export const BLOCK = `const block = ms => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);`

/** Holds up the I/O thread, as a busy machine would. Resolves when that has begun. */
export async function blockIoThread(milliseconds) {
  const [session, channel] = [new Session(), new BroadcastChannel("blocked")]
  afterTest(() => (session.disconnect(), channel.close()))
  const expression = `{${BLOCK}
    const channel = new BroadcastChannel("blocked"); channel.postMessage(0); channel.close(); block(${milliseconds})}`
  const message = JSON.stringify({id: 1, method: "Runtime.evaluate", params: {expression}})
  session.connect()
  session.on("NodeWorker.attachedToWorker", ({params: {sessionId, workerInfo}}) => {
    if (workerInfo.title.includes("purezmq"))
      session.post("NodeWorker.sendMessageToWorker", {sessionId, message})
  })
  session.post("NodeWorker.enable", {waitForDebuggerOnStart: false})
  await once(channel, "message")
}
