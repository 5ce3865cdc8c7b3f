/** The program of the I/O thread. */

import {workerData} from "node:worker_threads"
import {becomeIoThread} from "../../runtime/host.js"
import {Presence} from "../../runtime/presence.js"
import {redirectWarnings} from "../../runtime/warnings.js"
import {asError} from "../../util/errors.js"
import {LaneReader, LaneWriter} from "../lane.js"
import {
  type Answer,
  type Death,
  type Invocation,
  perform,
  type Setup,
  type Warning,
} from "../protocol.js"
import type {Agent, Station} from "./agent.js"
import {OrderDesk} from "./orders.js"

const {port, orders, reports, mark} = workerData as Setup

const desks = new Map<number, OrderDesk>()
/** The agents that have been given something since they last told their sockets of it. */
const busy = new Set<Agent>()
let lastId = 0

const station: Station = {
  lane: new LaneWriter(port, reports),
  pipes: new Map(),
  nextId: () => (lastId = (lastId % 0x7fffffff) + 1),
  catchUp() {
    reader.read()
    settle()
  },
}

const reader = new LaneReader(port, orders, {onMessage, onNote}, settle)

function onMessage(pipe: number, frames: Uint8Array[]): void {
  const found = station.pipes.get(pipe)
  if (found === undefined) return
  found.agent.write(found.end, frames)
  busy.add(found.agent)
}

function onNote(note: unknown): void {
  const order = note as Invocation
  const {socket, call} = order
  const desk = desks.get(socket) ?? new OrderDesk(socket, station, () => desks.delete(socket))
  desks.set(socket, desk)
  if (call === undefined) {
    perform(desk, order)
    busy.add(desk.agent)
    return
  }
  const answer = (outcome: Omit<Answer, "answers">): void => {
    desk.agent.publishState()
    station.lane.writeNote({answers: call, ...outcome} satisfies Answer)
  }
  const succeed = (result: unknown): void => {
    answer({result})
  }
  const fail = (error: unknown): void => {
    answer({error: asError(error)})
  }
  try {
    const result = perform(desk, order)
    if (result instanceof Promise) result.then(succeed, fail)
    else succeed(result)
  } catch (error) {
    fail(error)
  }
}

function settle(): void {
  for (const agent of busy) agent.settle()
  busy.clear()
}

// The socket's thread may be blocked, waiting for an answer, and then it gets no `error` event.
process.on("uncaughtExceptionMonitor", error => {
  station.lane.writeNote({diedOf: asError(error)} satisfies Death)
})

becomeIoThread()
redirectWarnings((warning, message) => {
  station.lane.writeNote({warning, message} satisfies Warning)
})
if (Presence.works) new Presence(mark)
