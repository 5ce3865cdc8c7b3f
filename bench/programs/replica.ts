/** One server of bench/services/scenarios.ts. It answers each order, and stops gracefully at SIGTERM. */
import {setTimeout as delay} from "node:timers/promises"
import {type Limits, REPLICATED_STACKS, type StackName} from "../services/replicated-stacks.js"
import type {Credentials} from "../services/stacks.js"
import {obeyOrders} from "./orders.js"

export type ReplicaOrder =
  | {do: "listen"; stack: StackName; credentials: Credentials; port: number; limits: Limits}
  | {do: "wait for a call"}
  | {do: "take"; milliseconds: number}
  | {do: "hang"}

let millisecondsPerCall = 10
let isHung = false
let onCall: () => void
const firstCall = new Promise<void>(resolve => (onCall = resolve))

function work(): Promise<void> {
  onCall()
  return isHung ? new Promise(() => undefined) : delay(millisecondsPerCall)
}

async function obey(order: ReplicaOrder): Promise<unknown> {
  switch (order.do) {
    case "listen": {
      const {stack, credentials, port, limits} = order
      const server = await REPLICATED_STACKS[stack].listen(credentials, port, limits, work)
      process.once("SIGTERM", () => void server.stop().then(() => process.exit()))
      return server.port
    }
    case "wait for a call":
      return firstCall.then(() => true)
    case "take":
      return (millisecondsPerCall = order.milliseconds)
    case "hang":
      return (isHung = true)
  }
}

obeyOrders(obey)
