import type {Measurement} from "./cases.js"
import type {Footprint, ModeCost} from "./footprint.js"

export interface Row {
  readonly test: string
  readonly contender: string
  /** Medians of the repeats. */
  readonly rate: number
  readonly p50?: number
  readonly p99?: number
  readonly loopDelay?: number
  /** The slowest and the fastest repeat. */
  readonly range: readonly [number, number]
  /** `rate` over the baseline's in the same run. */
  readonly ratio?: number
}

export interface Results {
  readonly machine: string
  readonly method: string
  readonly rows: Row[]
  readonly footprint?: Footprint
  readonly skipped: string[]
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

export function summarise(
  test: string,
  samples: Map<string, Measurement[]>,
  baseline: string,
): Row[] {
  const of = (contender: string, field: keyof Measurement): number | undefined => {
    const values = (samples.get(contender) ?? []).flatMap(sample => sample[field] ?? [])
    return values.length > 0 ? median(values) : undefined
  }
  const base = of(baseline, "rate")
  return Array.from(samples, ([contender, measurements]) => {
    const rates = measurements.map(({rate}) => rate)
    return {
      test,
      contender,
      rate: median(rates),
      range: [Math.min(...rates), Math.max(...rates)],
      ratio: base && median(rates) / base,
      p50: of(contender, "p50"),
      p99: of(contender, "p99"),
      loopDelay: of(contender, "loopDelay"),
    }
  })
}

export function formatRate(rate: number): string {
  return Number(rate.toPrecision(3)).toLocaleString("en-US")
}

export function formatRatio(ratio: number): string {
  return `${ratio.toFixed(ratio < 3 ? 2 : 1)}×`
}

/** Markdown, which reads well enough in a terminal too. */
export function formatResults({machine, method, rows, footprint, skipped}: Results): string {
  const header = ["Case", "Library", "Per second", "Spread", "Ratio", "p50 / p99 µs", "Loop p99 ms"]
  const cells = rows.map((row, i) => [
    rows[i - 1]?.test === row.test ? "" : row.test,
    row.contender,
    formatRate(row.rate),
    `±${Math.round((50 * (row.range[1] - row.range[0])) / row.rate)}%`,
    row.ratio === undefined ? "" : formatRatio(row.ratio),
    row.p50 && row.p99 ? `${row.p50.toFixed(0)} / ${row.p99.toFixed(0)}` : "",
    row.loopDelay === undefined ? "" : (row.loopDelay / 1000).toFixed(1),
  ])
  const parts = [`${machine}. ${method}.`]
  if (rows.length > 0) parts.push(table(header, cells, 2))
  if (footprint) parts.push(table(["Footprint", "Measured"], footprintCells(footprint), 1))
  return [...parts, ...skipped.map(line => `Skipped ${line}`)].join("\n\n")
}

function footprintCells(footprint: Footprint): string[][] {
  const kib = (bytes: number): string => `${(bytes / 1024).toFixed(1)} KiB`
  const both = (show: (cost: ModeCost) => number, unit: string): string =>
    footprint.modes.map(cost => `${show(cost).toFixed(1)} ${unit}`).join(", ")
  return [
    ...Object.entries(footprint.load).map(([name, ms]) => [
      `Loading ${name}`,
      `${ms.toFixed(1)} ms`,
    ]),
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

/** Columns from `firstNumeric` on are aligned right. */
function table(header: string[], rows: string[][], firstNumeric: number): string {
  const widths = header.map((_, i) => Math.max(...[header, ...rows].map(row => row[i].length)))
  const rule = widths.map((width, i) => "-".repeat(width - 1) + (i < firstNumeric ? "-" : ":"))
  const pad = (cell: string, i: number): string =>
    i < firstNumeric ? cell.padEnd(widths[i]) : cell.padStart(widths[i])
  return [header, rule, ...rows].map(row => `| ${row.map(pad).join(" | ")} |`).join("\n")
}
