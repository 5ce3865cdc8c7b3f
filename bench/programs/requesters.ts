/** The libzmq REQ clients of bench/services/foreign-drains.ts. It answers each order with how many lost a request. */
import type * as Native from "zeromq"
import {obeyOrders} from "./orders.js"

export interface RequestersOrder {
  readonly do: "call until the new server answers"
  readonly endpoint: string
  readonly clients: number
}

/** Far longer than a reconnection and a call. */
const LOST_AFTER_MS = 250

const {Request} = module.require("zeromq") as typeof Native

async function losesRequest(endpoint: string): Promise<boolean> {
  const socket = new Request({linger: 0, receiveTimeout: LOST_AFTER_MS, reconnectInterval: 20})
  socket.connect(endpoint)
  try {
    do await socket.send("call")
    while (String(await socket.receive()) !== "new")
    return false
  } catch {
    return true
  } finally {
    socket.close()
  }
}

obeyOrders(async ({endpoint, clients}: RequestersOrder) => {
  const lost = await Promise.all(Array.from({length: clients}, () => losesRequest(endpoint)))
  return lost.filter(Boolean).length
})
