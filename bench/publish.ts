/** Writes a whole run into the docs: the data file, the chart, and the short tables. */
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import {drawChart} from "./chart.js"
import {BASELINE, OURS, OURS_NATIVE} from "./contenders.js"
import {ROOT, writeBlock} from "./docs.js"
import {formatNumber, formatRatio, type Results, type Row, table} from "./report.js"

const SIZES = ["64 B", "1 KiB", "64 KiB", "4 MiB"]

/** Each case of the short table, with its name there. */
const HEADLINES = Object.entries({NULL: "NULL", CURVE: "CURVE", TLS: "`tls://`"}).flatMap(
  ([security, name]) => [
    ...SIZES.map(size => [`push-pull ${size} ${security}`, `${name}, one way, ${size}`]),
    [`req-rep 64 B ${security}`, `${name}, round trips, 64 B`],
  ],
)
const WSS = SIZES.map(size => [`push-pull ${size} TLS wss`, `\`wss://\`, one way, ${size}`])
const HANDSHAKES = ["handshakes CURVE", "CURVE, handshakes"]

/** An earlier commit is for the terminal only. */
export async function publish({earlier, ...all}: Results): Promise<void> {
  const isCurrent = ({library}: {library: string}): boolean => library !== earlier
  const results = {
    ...all,
    rows: all.rows.filter(row => row.contender !== earlier).map(row => ({...row, gain: undefined})),
    firstConnections: all.firstConnections?.filter(isCurrent),
    storms: all.storms?.filter(isCurrent),
  }
  writeFileSync(join(ROOT, "docs/performance.json"), toJson(results))
  writeFileSync(join(ROOT, "docs/performance.svg"), drawChart(results))
  await replaceResults("docs/performance.md", results, [...HEADLINES, ...WSS, HANDSHAKES])
  await replaceResults("README.md", results, HEADLINES)
}

/** Four digits for each number, and one line for each row. */
function toJson(results: Results): string {
  const round = (_: string, value: unknown): unknown =>
    typeof value === "number" ? Number(value.toPrecision(4)) : value
  return `${JSON.stringify(results, round).replace(/(?<=[[,])(?=\{)|(?<=\],)/g, "\n")}\n`
}

function replaceResults(file: string, {machine, rows}: Results, cases: string[][]): Promise<void> {
  const rateOf =
    (contender: string) =>
    ([test]: string[]): string =>
      formatRate(rows.find(row => row.test === test && row.contender === contender))
  const columns = {
    "Per second": ([, name]: string[]) => name,
    [BASELINE]: rateOf(BASELINE),
    [OURS]: rateOf(OURS),
    "with `sodium-native`": rateOf(OURS_NATIVE),
  }
  return writeBlock(
    file,
    "results",
    `${table(columns, cases)}\n\nMeasured on ${machine}. zeromq.js has no TLS, and runs CURVE in those rows.`,
  )
}

function formatRate(row: Row | undefined): string {
  if (row === undefined) return ""
  const rate = formatNumber(row.rate)
  return row.contender === BASELINE ? rate : `${rate} (${formatRatio(row.ratio ?? NaN)})`
}
