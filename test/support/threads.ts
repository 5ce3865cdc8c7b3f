import {Worker} from "node:worker_threads"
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
