/** The program of the I/O thread. */

import {workerData} from "node:worker_threads"
import {redirectDebugLog} from "../../../platform/debug.js"
import {becomeIoThread} from "../../../platform/node/host.js"
import {ThreadMarker} from "../../../platform/node/thread-marker.js"
import {redirectWarnings} from "../../../platform/warnings.js"
import {markDisposable, markStable} from "../../../util/bytes.js"
import {asError} from "../../../util/errors.js"
import {QueueReader, QueueWriter} from "../thread-queue.js"
import {
  type Answer,
  type DebugReport,
  type FatalError,
  type Invocation,
  perform,
  type Setup,
  type WarningReport,
} from "../protocol.js"
import type {Agent, ThreadState} from "./agent.js"
import {OrderHandler} from "./order-handler.js"

const {port, orders, reports, markerName} = workerData as Setup

const orderHandlers = new Map<number, OrderHandler>()
/** The agents that have handled an order or a message since they last reported. */
const dirtyAgents = new Set<Agent>()
let lastId = 0

const threadState: ThreadState = {
  queue: new QueueWriter(port, reports),
  pipes: new Map(),
  nextId: () => (lastId = (lastId % 0x7fffffff) + 1),
  readOrders() {
    reader.read()
    wakeWaiters()
  },
}

const reader = new QueueReader(port, orders, {onMessage, onControl}, wakeWaiters)

function onMessage(pipe: number, frames: Uint8Array[], isOnlyPipe: boolean): void {
  const found = threadState.pipes.get(pipe)
  if (found === undefined) return
  for (const frame of frames) (isOnlyPipe ? markDisposable : markStable)(frame)
  found.agent.write(found.agentPipe, pipe, frames)
  dirtyAgents.add(found.agent)
}

function onControl(payload: unknown): void {
  const order = payload as Invocation
  const {socket, call} = order
  const handler =
    orderHandlers.get(socket) ??
    new OrderHandler(socket, threadState, () => orderHandlers.delete(socket))
  orderHandlers.set(socket, handler)
  if (call === undefined) {
    perform(handler, order)
    dirtyAgents.add(handler.agent)
    return
  }
  const answer = (outcome: Omit<Answer, "callId">): void => {
    handler.agent.publishState()
    threadState.queue.writeControl({callId: call, ...outcome} satisfies Answer)
  }
  const succeed = (result: unknown): void => {
    answer({result})
  }
  const fail = (error: unknown): void => {
    answer({error: asError(error)})
  }
  try {
    const result = perform(handler, order)
    if (result instanceof Promise) result.then(succeed, fail)
    else succeed(result)
  } catch (error) {
    fail(error)
  }
}

function wakeWaiters(): void {
  for (const agent of dirtyAgents) agent.wakeWaiters()
  dirtyAgents.clear()
}

// The socket's thread may be blocked, waiting for an answer, and then it gets no `error` event.
process.on("uncaughtExceptionMonitor", error => {
  threadState.queue.writeControl({fatalError: asError(error)} satisfies FatalError)
})

becomeIoThread()
redirectWarnings(warning => {
  threadState.queue.writeControl({warning} satisfies WarningReport)
})
redirectDebugLog(debugLine => {
  threadState.queue.writeControl({debugLine} satisfies DebugReport)
})
if (ThreadMarker.works) new ThreadMarker(markerName)
