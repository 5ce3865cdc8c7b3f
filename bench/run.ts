import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {parseArgs} from "node:util"
import {CASES, isQuick} from "./cases.js"
import {buildCommit} from "./commit.js"
import {BASELINE, findContenders, LIBRARIES, OURS} from "./contenders.js"
import {describeMachine} from "./docs.js"
import {measureFirstConnections} from "./first-connection.js"
import {measureFootprint} from "./footprint.js"
import {publish} from "./publish.js"
import {compare, formatResults, type Results, type Row} from "./report.js"
import {type Plan, sample} from "./sampling.js"
import {measureStorm, type Storm} from "./storm.js"

const USAGE = `Usage: npm run bench -- [FILTER...] [options]

With no arguments, runs a quick selection on purezmq and zeromq.js. With filters, runs every library on
the cases whose names contain them all, such as "curve" or "64 B". The last three cases are
"first connection", "storm" and "footprint".

  --all             run every case on every library
  --against COMMIT  also run that commit of purezmq
  --only NAME       run only these libraries, beside zeromq.js and that commit (repeatable)
  --repeats N       runs of each case and library (3)
  --seconds S       the length of a run (2)
  --warm-up S       how long its new processes work before they are timed (0.1)
  --json            print the results as JSON
  --docs            as --all, and write docs/performance.json, the chart and the short tables`

const {values, positionals: filters} = parseArgs({
  allowPositionals: true,
  options: {
    all: {type: "boolean"},
    against: {type: "string"},
    only: {type: "string", multiple: true},
    repeats: {type: "string", default: "3"},
    seconds: {type: "string", default: "2"},
    "warm-up": {type: "string", default: "0.1"},
    json: {type: "boolean"},
    docs: {type: "boolean"},
    help: {type: "boolean"},
  },
})

const isQuickRun = !values.all && !values.docs && filters.length === 0
const EXTRAS = ["first connection", "storm", "footprint"] as const

function isSelected(name: string): boolean {
  return filters.every(filter => name.toLowerCase().includes(filter.toLowerCase()))
}

function describeMethod({repeats, duration, warmUp}: Plan): string {
  return `Medians of ${repeats} runs of ${duration / 1000} s, each in new processes after ${warmUp / 1000} s`
}

async function run(scratch: string): Promise<Results> {
  const repeats = Number(values.repeats)
  const [duration, warmUp] = [values.seconds, values["warm-up"]].map(seconds =>
    Math.round(1000 * Number(seconds)),
  )
  if (!(Number.isInteger(repeats) && repeats >= 1 && duration > 0 && warmUp > 0)) {
    throw new Error("--repeats, --seconds and --warm-up must be positive")
  }
  if (values.docs && (filters.length > 0 || values.only))
    throw new Error("--docs needs a whole run")
  const cases = CASES.filter(test => (isQuickRun ? isQuick(test) : isSelected(test.name)))
  const extras = EXTRAS.filter(name => !isQuickRun && isSelected(name))
  if (cases.length + extras.length === 0) throw new Error("No case matches the filters")

  const earlier = values.against === undefined ? undefined : buildCommit(values.against)
  const references = earlier ? [BASELINE, earlier.name] : [BASELINE]
  const plan = {repeats, duration, warmUp}
  const {contenders, skipped} = findContenders(scratch, earlier)
  const names = contenders.map(({name}) => name)
  const only = values.only ?? (isQuickRun ? [OURS] : names)
  const unknown = only.find(name => !names.includes(name))
  if (unknown) throw new Error(`There is no library "${unknown}". There are: ${names.join("; ")}`)
  const chosen = contenders.filter(({name}) => [...references, ...only].includes(name))

  const rows: Row[] = []
  for (const [index, test] of cases.entries()) {
    process.stderr.write(`[${index + 1}/${cases.length}] ${test.name} `)
    const entrants = chosen.filter(contender => contender.runs(test))
    rows.push(...compare(test.name, await sample(test, entrants, plan, scratch), earlier?.name))
    process.stderr.write("\n")
  }

  const libraries = {...LIBRARIES, ...(earlier && {[earlier.name]: earlier.library})}
  const extra = <T>(name: (typeof EXTRAS)[number], measure: () => T): T | undefined => {
    if (!extras.includes(name)) return undefined
    process.stderr.write(`${name}\n`)
    return measure()
  }
  return {
    machine: describeMachine("zeromq", "zeromq.js"),
    method: describeMethod(plan),
    earlier: earlier?.name,
    rows,
    firstConnections: await extra("first connection", () =>
      measureFirstConnections(libraries, scratch),
    ),
    storms: await extra("storm", async () => {
      const storms: Storm[] = []
      for (const [name, path] of Object.entries(libraries))
        storms.push(await measureStorm(name, path, scratch))
      return storms
    }),
    footprint: extra("footprint", () => measureFootprint(scratch)),
    skipped: isQuickRun ? [] : skipped,
  }
}

async function main(): Promise<void> {
  const scratch = mkdtempSync(join(tmpdir(), "purezmq-bench-"))
  try {
    const results = await run(scratch)
    console.log(values.json ? JSON.stringify(results, null, 2) : formatResults(results))
    if (values.docs) await publish(results)
  } finally {
    rmSync(scratch, {recursive: true})
  }
}

if (values.help) console.log(USAGE)
else void main()
