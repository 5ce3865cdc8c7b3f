import {mkdtempSync, readFileSync, rmSync, writeFileSync} from "node:fs"
import {availableParallelism, cpus, tmpdir} from "node:os"
import {join} from "node:path"
import {parseArgs} from "node:util"
import {type Case, CASES, type Measurement} from "./cases.js"
import {drawChart} from "./chart.js"
import {BASELINE, type Contender, findContenders} from "./contenders.js"
import {measureFootprint} from "./footprint.js"
import {ProcessPair} from "./process-pair.js"
import {formatResults, type Results, type Row, summarise} from "./report.js"

const USAGE = `Usage: npm run bench -- [FILTER...] [options]

Runs the cases whose names contain every FILTER, such as "curve" or "64 B". The last is "footprint".

  --only NAME    run only these libraries, beside zeromq.js (repeatable)
  --repeats N    runs of each case and library (3)
  --seconds S    the timed part of a run (0.35)
  --json         print the results as JSON
  --docs         write the chart and the tables of docs/performance.md`

const {values, positionals: filters} = parseArgs({
  allowPositionals: true,
  options: {
    only: {type: "string", multiple: true},
    repeats: {type: "string", default: "3"},
    seconds: {type: "string", default: "0.35"},
    json: {type: "boolean"},
    docs: {type: "boolean"},
    help: {type: "boolean"},
  },
})

const WARM_UP_MS = 700

function isSelected(name: string): boolean {
  return filters.every(filter => name.toLowerCase().includes(filter.toLowerCase()))
}

async function sample(
  test: Case,
  entrants: Contender[],
  repeats: number,
  measureMs: number,
  scratch: string,
): Promise<Map<string, Measurement[]>> {
  const pairs = entrants.map(contender => new ProcessPair(contender, test))
  const samples = new Map(entrants.map(({name}) => [name, [] as Measurement[]]))
  try {
    await Promise.all(pairs.map(pair => pair.start(scratch)))
    for (const pair of pairs) await pair.run(WARM_UP_MS)
    // Interleaved, so that a slow spell of the machine falls on all of them alike.
    for (let repeat = 0; repeat < repeats; repeat++) {
      for (const [i, pair] of pairs.entries()) {
        samples.get(entrants[i].name)?.push(await pair.run(measureMs))
        process.stderr.write(".")
      }
    }
  } finally {
    await Promise.all(pairs.map(pair => pair.stop()))
  }
  return samples
}

async function run(scratch: string): Promise<Results> {
  const repeats = Number(values.repeats)
  const measureMs = Math.round(1000 * Number(values.seconds))
  const cases = CASES.filter(test => isSelected(test.name))
  if (!(repeats >= 1 && measureMs > 0)) throw new Error("--repeats and --seconds must be positive")
  if (cases.length === 0 && !isSelected("footprint")) throw new Error("No case matches the filters")

  const {contenders, skipped} = findContenders(scratch)
  const chosen = contenders.filter(
    ({name}) => name === BASELINE || (values.only?.includes(name) ?? true),
  )
  const rows: Row[] = []
  for (const [index, test] of cases.entries()) {
    process.stderr.write(`[${index + 1}/${cases.length}] ${test.name} `)
    const entrants = chosen.filter(contender => contender.runs(test))
    const samples = await sample(test, entrants, repeats, measureMs, scratch)
    process.stderr.write("\n")
    rows.push(...summarise(test.name, samples, BASELINE))
  }
  if (isSelected("footprint")) process.stderr.write("footprint\n")
  const footprint = isSelected("footprint") ? await measureFootprint(scratch) : undefined

  const {version} = JSON.parse(readFileSync(require.resolve("zeromq/package.json"), "utf8")) as {
    version: string
  }
  const machine = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${process.platform}, Node ${process.versions.node}, zeromq.js ${version}`
  const method = `Medians of ${repeats} runs of ${values.seconds} s, after a warm-up run of ${WARM_UP_MS / 1000} s`
  return {machine, method, rows, footprint, skipped}
}

function writeDocs(results: Results): void {
  const page = join(__dirname, "../docs/performance.md")
  const generated = /(?<=<!-- results -->\n)[^]*(?=<!-- \/results -->)/
  writeFileSync(
    page,
    readFileSync(page, "utf8").replace(generated, `\n${formatResults(results)}\n\n`),
  )
  writeFileSync(join(__dirname, "../docs/performance.svg"), drawChart(results))
}

async function main(): Promise<void> {
  const scratch = mkdtempSync(join(tmpdir(), "purezmq-bench-"))
  try {
    const results = await run(scratch)
    console.log(values.json ? JSON.stringify(results, null, 2) : formatResults(results))
    if (values.docs) writeDocs(results)
  } finally {
    rmSync(scratch, {recursive: true})
  }
}

if (values.help) console.log(USAGE)
else void main()
