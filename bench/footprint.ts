/** The costs that are not rates: loading the library, idle connections, and idle peers. */
import {execFileSync, spawn} from "node:child_process"
import {once} from "node:events"
import {join} from "node:path"
import {buildSync} from "esbuild"
import {BASELINE, LIBRARIES, OURS} from "./contenders.js"
import {median} from "./report.js"

export interface Footprint {
  /** Milliseconds for `require`, by library. */
  readonly load: Record<string, number>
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

const LOADS = 15

export async function measureFootprint(scratch: string): Promise<Footprint> {
  const times: Record<string, number[]> = {[OURS]: [], [BASELINE]: []}
  // A file, since `node -e` has most of Node's own modules loaded already.
  const loader = compile("load-time", scratch)
  for (let i = 0; i < LOADS; i++) {
    for (const [name, path] of Object.entries(LIBRARIES)) {
      times[name].push(Number(execFileSync(process.execPath, [loader, path])))
    }
  }
  const load = Object.fromEntries(Object.entries(times).map(([name, all]) => [name, median(all)]))

  const parameters = ["--expose-gc", compile("idle-peers", scratch), LIBRARIES[OURS]]
  const child = spawn(process.execPath, parameters, {stdio: ["ignore", "pipe", "inherit"]})
  const [output] = await Promise.all([child.stdout.toArray(), once(child, "exit")])
  return {
    load,
    modes: [measureMode("0", scratch), measureMode("1", scratch)],
    ...(JSON.parse(output.join("")) as Omit<Footprint, "load" | "modes">),
  }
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

function compile(name: string, scratch: string): string {
  const outfile = join(scratch, `${name}.js`)
  buildSync({entryPoints: [join(__dirname, `${name}.ts`)], outfile, format: "cjs"})
  return outfile
}
