/**
 * Runs each scenario at a tenth of its load and then at all of it, each in a fresh process, and
 * checks that nothing is left behind and that the costs grow no faster than the load. With
 * names as arguments, as in `npm run soak -- failover`, it runs only those scenarios.
 */
import {execFileSync} from "node:child_process"
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {buildSync} from "esbuild"
import type {Usage} from "./measure.js"

const LOADS = {
  clients: 5000,
  cycles: 20_000,
  messages: 10_000_000,
  failover: 200_000,
  restarts: 200_000,
}

const named = process.argv.slice(2)
for (const name of named)
  if (!(name in LOADS)) throw new Error(`The scenarios are ${Object.keys(LOADS).join(", ")}`)

const MiB = 1024 ** 2
const TIME_LIMIT_MS = 240_000
/** Ten, and room for the noise of a shared machine. */
const MAX_GROWTH = 13
/** Compiled code and the pools of output slabs stay, whatever the load. */
const MAX_RETAINED = 6 * MiB

const scratch = mkdtempSync(join(tmpdir(), "purezmq-soak-"))
const script = join(scratch, "measure.js")
buildSync({
  entryPoints: [join(__dirname, "measure.ts")],
  outfile: script,
  bundle: true,
  platform: "node",
})

function run(scenario: string, load: number): Usage {
  const parameters = [
    "--expose-gc",
    script,
    join(__dirname, "../../dist/index.js"),
    scenario,
    String(load),
  ]
  const output = execFileSync(process.execPath, parameters, {
    timeout: TIME_LIMIT_MS,
    stdio: ["ignore", "pipe", "inherit"],
  })
  const usage = JSON.parse(String(output)) as Usage
  const mib = (bytes: number): string => `${(bytes / MiB).toFixed(1)} MiB`
  console.log(
    `${scenario} × ${load.toLocaleString("en-US")}: ${usage.seconds.toFixed(1)} s, peak ${mib(usage.peakBytes)}, ` +
      `retained ${mib(usage.retainedBytes)} and ${usage.retainedHandles} handles`,
  )
  return usage
}

const problems: string[] = []
try {
  for (const [scenario, load] of Object.entries(LOADS)) {
    if (named.length > 0 && !named.includes(scenario)) continue
    const [tenth, full] = [run(scenario, load / 10), run(scenario, load)]
    const checks = {
      "time grew more than tenfold": full.seconds > MAX_GROWTH * tenth.seconds,
      "memory grew more than tenfold": full.peakBytes > MAX_GROWTH * tenth.peakBytes,
      "memory was retained": full.retainedBytes > MAX_RETAINED,
      "handles were retained": full.retainedHandles !== 0,
    }
    for (const [problem, found] of Object.entries(checks))
      if (found) problems.push(`${scenario}: ${problem}`)
  }
} finally {
  rmSync(scratch, {recursive: true})
}
console.log(
  problems.length > 0
    ? problems.join("\n")
    : "Nothing was lost, repeated, reordered or left behind.",
)
process.exitCode = problems.length > 0 ? 1 : 0
