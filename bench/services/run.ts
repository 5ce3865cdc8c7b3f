/** Compares `serve` and `request` with the other ways to make authenticated calls in Node. */
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {parseArgs} from "node:util"
import {writeBlock} from "../docs.js"
import {makeCredentials} from "./credentials.js"
import {runForeignDrains} from "./foreign-drains.js"
import {runScenarios} from "./scenarios.js"
import {runCalls, runStreams} from "./speed.js"
import type {Credentials} from "./stacks.js"

const USAGE = `Usage: npm run bench:services -- [speed] [streams] [scenarios] [drains] [options]

  speed          the rate and cost of calls
  streams        the rate and cost of a stream's messages
  scenarios      restarts, a slow server, a hung one and overload
  drains         what a drain costs libzmq's REQ clients; with no name, all four run
  --repeats N    runs of each case of speed and streams (5)
  --seconds S    the length of such a run (0.7)
  --docs         write the tables in docs/performance.md`

const {values, positionals} = parseArgs({
  allowPositionals: true,
  options: {
    repeats: {type: "string", default: "5"},
    seconds: {type: "string", default: "0.7"},
    docs: {type: "boolean"},
    help: {type: "boolean"},
  },
})

const timing = {repeats: Number(values.repeats), milliseconds: 1000 * Number(values.seconds)}

type Run = (credentials: Credentials, scratch: string) => Promise<string>

const PARTS: Array<{name: string; marker: string; run: Run}> = [
  {name: "speed", marker: "calls", run: runCalls.bind(undefined, timing)},
  {name: "streams", marker: "streams", run: runStreams.bind(undefined, timing)},
  {name: "scenarios", marker: "scenarios", run: runScenarios},
  {name: "drains", marker: "drains", run: runForeignDrains},
]

async function main(): Promise<void> {
  if (!positionals.every(name => PARTS.some(part => part.name === name))) throw new Error(USAGE)
  if (!(timing.repeats >= 1 && timing.milliseconds > 0)) throw new Error(USAGE)
  const scratch = mkdtempSync(join(tmpdir(), "purezmq-bench-"))
  try {
    const credentials = makeCredentials(scratch)
    for (const {name, marker, run} of PARTS) {
      if (positionals.length > 0 && !positionals.includes(name)) continue
      const text = await run(credentials, scratch)
      console.log(text)
      if (values.docs) await writeBlock("docs/performance.md", marker, text)
    }
  } finally {
    rmSync(scratch, {recursive: true})
  }
}

if (values.help) console.log(USAGE)
else void main()
