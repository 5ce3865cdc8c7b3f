/** The costs of the I/O thread, and of idle peers. */
import {execFileSync} from "node:child_process"
import {compile} from "./compile.js"
import {LIBRARIES, OURS} from "./contenders.js"
import {median} from "./statistics.js"

export interface Footprint {
  /** Without the I/O thread, and with it. */
  readonly modes: readonly [ModeCost, ModeCost]
  /** Growth of a Router's process per idle CURVE connection, in bytes. */
  readonly heapPerConnection: number
  readonly residentPerConnection: number
  /** The round-trip rate of one client with the idle ones connected, over that without. */
  readonly rateWithIdlePeers: number
}

/** In milliseconds and bytes. */
export interface ModeCost {
  readonly firstBind: number
  readonly memory: number
  readonly longestDelay: number
  readonly copy: number
}

export function measureFootprint(scratch: string): Footprint {
  const parameters = ["--expose-gc", compile("idle-peers", scratch), LIBRARIES[OURS]]
  const idle = JSON.parse(String(execFileSync(process.execPath, parameters))) as Footprint
  return {...idle, modes: [measureMode("0", scratch), measureMode("1", scratch)]}
}

function measureMode(PUREZMQ_BACKGROUND: string, scratch: string): ModeCost {
  const parameters = [compile("thread-cost", scratch), LIBRARIES[OURS]]
  const env = {...process.env, PUREZMQ_BACKGROUND, PUREZMQ_NO_NATIVE: "1"}
  const runs = [1, 2, 3].map(
    () => JSON.parse(String(execFileSync(process.execPath, parameters, {env}))) as ModeCost,
  )
  const of = (field: keyof ModeCost): number => median(runs.map(run => run[field]))
  return {
    firstBind: of("firstBind"),
    memory: of("memory"),
    longestDelay: of("longestDelay"),
    copy: of("copy"),
  }
}
