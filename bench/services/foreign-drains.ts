/** How often a drain costs a libzmq REQ client a request. Such a client cannot be asked to stop. */
import {setTimeout as delay} from "node:timers/promises"
import type * as Library from "../../src/index.js"
import {Child} from "../child.js"
import {compile} from "../compile.js"
import {row} from "../docs.js"
import type {RequestersOrder} from "../programs/requesters.js"
import type {Credentials} from "./stacks.js"

const DRAINS = 100
const CALLING_MS = 60
const CLIENTS = [1, 4]
const HANDLER_MS = [0, 5]

/** Drains a server while its clients call it, and starts another on its port. */
async function lossesInDrain(
  {Router}: typeof Library,
  requesters: Child<RequestersOrder>,
  clients: number,
  handlerMs: number,
): Promise<number> {
  const [old, next] = [new Router(), new Router()]
  await old.bind("tcp://127.0.0.1:*")
  void old.serve(() => (handlerMs > 0 ? delay(handlerMs, "old") : "old"))
  const endpoint = old.lastEndpoint ?? ""
  const order: RequestersOrder = {do: "call until the new server answers", endpoint, clients}
  const losses = requesters.ask<number>(order)
  await old.waitForPeers(clients)
  await delay(CALLING_MS)
  const drained = old.drain()
  await next.bind(endpoint)
  void next.serve(() => "new")
  await Promise.all([drained, losses])
  next.close()
  return losses
}

export async function runForeignDrains({library}: Credentials, scratch: string): Promise<string> {
  const zmq = module.require(library) as typeof Library
  const requesters = Child.ofNode<RequestersOrder>(compile("requesters", scratch))
  const lines = [
    row(["Requests lost", ...HANDLER_MS.map(ms => `Handlers of ${ms} ms`)]),
    row(["---", ...HANDLER_MS.map(() => "--:")]),
  ]
  try {
    for (const clients of CLIENTS) {
      const cells = [`${clients} ${clients > 1 ? "clients" : "client"}, in ${DRAINS} drains`]
      for (const handlerMs of HANDLER_MS) {
        let losses = 0
        for (let i = 0; i < DRAINS; i++)
          losses += await lossesInDrain(zmq, requesters, clients, handlerMs)
        cells.push(String(losses))
      }
      lines.push(row(cells))
    }
  } finally {
    await requesters.stop()
  }
  return lines.join("\n")
}
