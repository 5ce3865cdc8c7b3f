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
  /** Growth of a Router's process per idle CURVE connection, in bytes. */
  readonly heapPerConnection: number
  readonly residentPerConnection: number
  /** The round-trip rate of one client with the idle ones connected, over that without. */
  readonly rateWithIdlePeers: number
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
  return {load, ...(JSON.parse(output.join("")) as Omit<Footprint, "load">)}
}

function compile(name: string, scratch: string): string {
  const outfile = join(scratch, `${name}.js`)
  buildSync({entryPoints: [join(__dirname, `${name}.ts`)], outfile, format: "cjs"})
  return outfile
}
