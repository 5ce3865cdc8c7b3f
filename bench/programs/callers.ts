/** The client of bench/services/scenarios.ts. It answers each order. */
import {randomBytes} from "node:crypto"
import {setTimeout as delay} from "node:timers/promises"
import {type Call, REPLICATED_STACKS, type StackName} from "../services/replicated-stacks.js"
import type {Credentials} from "../services/stacks.js"
import {obeyOrders} from "./orders.js"

export type CallersOrder =
  | {do: "dial"; stack: StackName; credentials: Credentials; ports: number[]}
  /** Each caller makes its next call when its last has ended. */
  | {do: "start callers"; callers: number; timeout: number}
  /** Calls are made on schedule, whatever has become of those before. */
  | {do: "start arrivals"; perSecond: number; timeout: number}
  /** Counts from the start, and answers with a Tally when the last call has ended. */
  | {do: "stop"; after?: number}

export interface Tally {
  /** Of the calls that had ended at the stop. */
  readonly inTime: Outcomes
  /** With those that were under way. */
  readonly all: Outcomes
}

interface Outcomes {
  answered: number
  failed: number
}

const BODY = randomBytes(64)

let call: Call

class Run {
  readonly #start = performance.now()
  readonly #timeout: number
  readonly #inTime: Outcomes = {answered: 0, failed: 0}
  readonly #all: Outcomes = {answered: 0, failed: 0}
  readonly #tasks: Promise<void>[] = []
  #length = Infinity

  constructor(timeout: number) {
    this.#timeout = timeout
  }

  get #elapsed(): number {
    return performance.now() - this.#start
  }

  addCaller(): void {
    const keepCalling = async (): Promise<void> => {
      while (this.#elapsed < this.#length) await this.#attempt()
    }
    this.#tasks.push(keepCalling())
  }

  addArrivals(perSecond: number): void {
    const keepArriving = async (): Promise<void> => {
      const attempts: Promise<void>[] = []
      for (; this.#elapsed < this.#length; await delay(1)) {
        while (attempts.length < (this.#elapsed * perSecond) / 1000) attempts.push(this.#attempt())
      }
      await Promise.all(attempts)
    }
    this.#tasks.push(keepArriving())
  }

  async stop(after = this.#elapsed): Promise<Tally> {
    this.#length = after
    await Promise.all(this.#tasks)
    return {inTime: this.#inTime, all: this.#all}
  }

  async #attempt(): Promise<void> {
    const reply = await call(BODY, this.#timeout).catch(() => undefined)
    if (reply && !reply.equals(BODY)) throw new Error("The reply is not the request")
    const outcome = reply ? "answered" : "failed"
    this.#all[outcome]++
    if (this.#elapsed <= this.#length) this.#inTime[outcome]++
    // A call that fails without any I/O must not keep the next order from being read.
    if (!reply) await new Promise(setImmediate)
  }
}

let run: Run

async function obey(order: CallersOrder): Promise<unknown> {
  switch (order.do) {
    case "dial":
      call = REPLICATED_STACKS[order.stack].dial(order.credentials, order.ports)
      return true
    case "start callers":
      run = new Run(order.timeout)
      for (let i = 0; i < order.callers; i++) run.addCaller()
      return true
    case "start arrivals":
      run = new Run(order.timeout)
      run.addArrivals(order.perSecond)
      return true
    case "stop":
      return run.stop(order.after)
  }
}

obeyOrders(obey)
