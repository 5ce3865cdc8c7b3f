/** One side of one stack, in a process of its own. It answers each order from bench/services/run.ts. */
import {randomBytes} from "node:crypto"
import {type Credentials, type Drive, STACKS} from "../services/stacks.js"
import {obeyOrders} from "./orders.js"

export type Order =
  | {do: "listen"; stack: keyof typeof STACKS; credentials: Credentials}
  | {do: "dial"; stack: keyof typeof STACKS; credentials: Credentials; address: string}
  | {do: "call"; size: number; depth: number; milliseconds: number}
  | {do: "tell CPU time"}

let drive: Drive

async function call(size: number, depth: number, milliseconds: number): Promise<object> {
  const body = randomBytes(size)
  const start = performance.now()
  let calls = 0
  let isOver = false
  setTimeout(() => (isOver = true), milliseconds)
  await drive(body, depth, reply => {
    if (!reply.equals(body)) throw new Error("The reply is not the request")
    calls++
    return !isOver
  })
  return {calls, seconds: (performance.now() - start) / 1000}
}

async function obey(order: Order): Promise<unknown> {
  switch (order.do) {
    case "listen":
      return STACKS[order.stack].listen(order.credentials)
    case "dial":
      drive = STACKS[order.stack].dial(order.credentials, order.address)
      return true
    case "call":
      return call(order.size, order.depth, order.milliseconds)
    case "tell CPU time": {
      const {user, system} = process.cpuUsage()
      return user + system
    }
  }
}

obeyOrders(obey)
