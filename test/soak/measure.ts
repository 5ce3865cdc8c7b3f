/** Runs one scenario, and prints what it used. Takes the library's path, a scenario and a load. */
import {readdirSync} from "node:fs"
import {setTimeout as delay} from "node:timers/promises"
import {scenarios} from "./scenarios.js"

export interface Usage {
  readonly seconds: number
  /** The growth of the resident set. */
  readonly peakBytes: number
  /** Heap and buffers, after a collection. */
  readonly retainedBytes: number
  readonly retainedHandles: number
}

const WARM_UP_LOAD = 50

async function atRest(): Promise<{bytes: number; handles: number}> {
  // Closed handles and buffers are released over the next few turns.
  for (let i = 0; i < 3; i++) await delay(50).then(() => gc?.())
  const {heapUsed, arrayBuffers} = process.memoryUsage()
  return {bytes: heapUsed + arrayBuffers, handles: readdirSync("/dev/fd").length}
}

async function main([library, name, load]: string[]): Promise<void> {
  const scenario = scenarios(module.require(library), library)[name]
  await scenario(WARM_UP_LOAD)
  const before = await atRest()
  const [resident, start] = [process.memoryUsage.rss(), performance.now()]
  await scenario(Number(load))
  const seconds = (performance.now() - start) / 1000
  const after = await atRest()
  const usage: Usage = {
    seconds,
    peakBytes: 1024 * process.resourceUsage().maxRSS - resident,
    retainedBytes: after.bytes - before.bytes,
    retainedHandles: after.handles - before.handles,
  }
  console.log(JSON.stringify(usage))
}

void main(process.argv.slice(2))
