import {BARE_BOX, BASELINE, OURS} from "./contenders.js"
import {type FirstConnection, PROCESSES} from "./first-connection.js"
import type {Footprint, ModeCost} from "./footprint.js"
import type {Summary} from "./sampling.js"
import {median} from "./statistics.js"
import {CROWD, type Storm, STORMS} from "./storm.js"

export interface Row extends Summary {
  readonly test: string
  readonly contender: string
  /** The medians of each run's rate over that of the baseline's run beside it, and of the earlier commit's. */
  readonly ratio?: number
  readonly gain?: number
  /** The part of each side's CPU time that the bare box alone would take. */
  readonly inBox?: readonly [number, number]
}

export interface Results {
  readonly machine: string
  readonly method: string
  /** The name of the earlier commit, if one ran too. */
  readonly earlier?: string
  readonly rows: Row[]
  readonly firstConnections?: FirstConnection[]
  readonly storms?: Storm[]
  readonly footprint?: Footprint
  readonly skipped: string[]
}

export function compare(test: string, summaries: Map<string, Summary>, earlier = ""): Row[] {
  const [baseline, before, box] = [BASELINE, earlier, BARE_BOX].map(name => summaries.get(name))
  const shareOf = (ours: Summary, side: "senderCpu" | "receiverCpu"): number =>
    (box?.[side] ?? NaN) / (ours[side] ?? NaN)
  return Array.from(summaries, ([contender, summary]) => ({
    test,
    contender,
    ...summary,
    ratio: baseline && pairedRatio(summary, baseline),
    gain: before && contender.startsWith(OURS) ? pairedRatio(summary, before) : undefined,
    inBox:
      box && contender === OURS
        ? [shareOf(summary, "senderCpu"), shareOf(summary, "receiverCpu")]
        : undefined,
  }))
}

function pairedRatio(summary: Summary, reference: Summary): number {
  return median(summary.rates.map((rate, run) => rate / reference.rates[run]))
}

export function formatNumber(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en-US")
}

export function formatRatio(ratio: number): string {
  return `${ratio.toFixed(ratio < 3 ? 2 : 1)}×`
}

const percent = (part: number): string => `${Math.round(100 * part)}%`
const milliseconds = (time: number): string => `${time.toFixed(1)} ms`

/** Nothing unless all of the values are known. */
function show(format: (value: number) => string, ...values: Array<number | undefined>): string {
  return values.every(Boolean) ? values.map(value => format(value as number)).join(" / ") : ""
}

type Columns<T> = Record<string, (item: T, index: number, all: T[]) => string>

const RATES: Columns<Row> = {
  Case: (row, i, rows) => (rows[i - 1]?.test === row.test ? "" : row.test),
  Library: row => row.contender,
  "Per second": row => formatNumber(row.rate),
  Spread: row => `±${percent(row.spread)}`,
  Ratio: row => show(formatRatio, row.ratio),
  Gain: row => show(formatRatio, row.gain),
  "CPU µs": row => show(formatNumber, row.senderCpu, row.receiverCpu),
  "Peak MiB": row => show(bytes => (bytes / 1024 ** 2).toFixed(0), row.peakMemory),
  "In the box": row => show(percent, ...(row.inBox ?? [])),
  "p50 / p99 µs": row => show(time => time.toFixed(0), row.p50, row.p99),
  "Loop p99 ms": row => show(time => (time / 1000).toFixed(1), row.loopDelay),
}

const FIRST_CONNECTIONS: Columns<FirstConnection> = {
  [`A new process (median of ${PROCESSES})`]: one => one.library,
  "`require`": one => milliseconds(one.load),
  "Making the socket": one => milliseconds(one.create),
  "`connect` to a working subscription": one => milliseconds(one.connect),
  "Those two under CURVE": one => show(milliseconds, one.connectWithCurve),
}

const RECONNECTIONS: Columns<Storm> = {
  [`${formatNumber(CROWD)} CURVE clients reconnect (${STORMS} times) to`]: one => one.library,
  "All are answered in": one => `${formatNumber(one.duration)} ms`,
  "Another's round trip: p50": one => milliseconds(one.p50),
  p99: one => milliseconds(one.p99),
  Longest: one => milliseconds(one.longest),
}

const FOOTPRINT: Columns<string[]> = {Footprint: ([what]) => what, Measured: ([, value]) => value}

/** Markdown, which reads well enough in a terminal too. */
export function formatResults(results: Results): string {
  const {machine, method, rows, firstConnections = [], storms = [], footprint, skipped} = results
  return [
    `${machine}. ${method}.`,
    table(RATES, rows, 2),
    table(FIRST_CONNECTIONS, firstConnections),
    table(RECONNECTIONS, storms),
    table(FOOTPRINT, footprint ? footprintCells(footprint) : []),
    ...skipped.map(line => `Skipped ${line}`),
  ]
    .filter(Boolean)
    .join("\n\n")
}

function footprintCells(footprint: Footprint): string[][] {
  const kib = (bytes: number): string => `${(bytes / 1024).toFixed(1)} KiB`
  const both = (show: (cost: ModeCost) => number, unit: string): string =>
    footprint.modes.map(cost => `${show(cost).toFixed(1)} ${unit}`).join(", ")
  return [
    ["The first bind, without and with `background`", both(cost => cost.firstBind, "ms")],
    ["The resident memory that it adds", both(cost => cost.memory / 1024 ** 2, "MiB")],
    ["The loop's longest delay under 16 MiB CURVE frames", both(cost => cost.longestDelay, "ms")],
    ["Copying one such frame", `${footprint.modes[1].copy.toFixed(1)} ms`],
    ["An idle CURVE connection: heap and buffers", kib(footprint.heapPerConnection)],
    ["An idle CURVE connection: resident memory", kib(footprint.residentPerConnection)],
    [
      "Round-trip rate with 8,000 idle peers, against none",
      formatRatio(footprint.rateWithIdlePeers),
    ],
  ]
}

/** Empty columns are left out. Those from `firstNumeric` on are aligned right. */
export function table<T>(columns: Columns<T>, items: T[], firstNumeric = 1): string {
  const filled = Object.entries(columns)
    .map(([header, cell]) => [header, ...items.map(cell)])
    .filter(column => column.slice(1).some(Boolean))
    .map((column, i) => {
      const width = Math.max(4, ...column.map(cell => cell.length))
      const [header, ...cells] = column.map(cell =>
        i < firstNumeric ? cell.padEnd(width) : cell.padStart(width),
      )
      return [header, "-".repeat(width - 1) + (i < firstNumeric ? "-" : ":"), ...cells]
    })
  const lines = filled
    .at(0)
    ?.map((_, row) => `| ${filled.map(column => column[row]).join(" | ")} |`)
  return lines?.join("\n") ?? ""
}
