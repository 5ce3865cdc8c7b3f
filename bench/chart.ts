import {BASELINE, LIBZMQ, OURS, OURS_NATIVE} from "./contenders.js"
import {formatRatio, type Results} from "./report.js"

const COLOURS: Record<string, string> = {
  [OURS]: "#0b62c4",
  [OURS_NATIVE]: "#6db1f2",
  [LIBZMQ]: "#6b7280",
  pyzmq: "#d9a441",
}

const WIDTH = 860
const LEFT = 230
const RIGHT = 50
const TOP = 104
const BAR = 12
const GAP = 13
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64]

/** Each rate as a multiple of zeromq.js's, on a log scale: a bar to the left is a loss. */
export function drawChart({rows, machine}: Results): string {
  const [low, high] = [TICKS[0], TICKS[TICKS.length - 1]]
  const x = (ratio: number): number =>
    LEFT +
    ((WIDTH - LEFT - RIGHT) * Math.log(Math.min(Math.max(ratio, low), high) / low)) /
      Math.log(high / low)

  const bars: string[] = []
  let y = TOP
  for (const test of new Set(rows.map(row => row.test))) {
    const group = rows.filter(row => row.test === test && row.contender in COLOURS)
    bars.push(
      text(LEFT - 14, y + (group.length * BAR) / 2 + 4, test, 'text-anchor="end" font-size="13"'),
    )
    for (const {ratio = 1, contender} of group) {
      const [from, to] = [x(Math.min(ratio, 1)), x(Math.max(ratio, 1))]
      bars.push(box(from, y, Math.max(to - from, 1), BAR - 2, COLOURS[contender]))
      const [at, anchor] = ratio < 1 ? [from - 4, "end"] : [to + 4, "start"]
      bars.push(
        text(at, y + BAR - 3, formatRatio(ratio), `text-anchor="${anchor}" font-size="10.5"`),
      )
      y += BAR
    }
    y += GAP
  }

  const grid = TICKS.flatMap(tick => [
    box(x(tick) - 0.5, TOP - 8, 1, y - TOP + 4, tick === 1 ? "#111827" : "#e5e7eb"),
    text(
      x(tick),
      TOP - 14,
      tick === 1 ? BASELINE : `${tick}×`,
      'text-anchor="middle" font-size="11"',
    ),
  ])
  const legend = Object.entries(COLOURS).flatMap(([name, colour], i) => {
    const left = 20 + [0, 100, 300, 420][i]
    return [box(left, 55, 12, 10, colour), text(left + 17, 64, name, 'font-size="12"')]
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 6}" font-family="sans-serif" fill="#111827" role="img">`,
    "<title>Rates relative to zeromq.js</title>",
    box(0, 0, WIDTH, y + 6, "#ffffff"),
    text(
      20,
      26,
      "Rate relative to zeromq.js (log scale; further right is faster)",
      'font-size="16" font-weight="bold"',
    ),
    text(20, 44, machine, 'font-size="11" fill="#4b5563"'),
    ...legend,
    ...grid,
    ...bars,
    "</svg>\n",
  ].join("\n")
}

function box(x: number, y: number, width: number, height: number, fill: string): string {
  return `<rect x="${x.toFixed(1)}" y="${y}" width="${width.toFixed(1)}" height="${height}" fill="${fill}"/>`
}

function text(x: number, y: number, words: string, attributes: string): string {
  const escaped = words.replaceAll("&", "&amp;").replaceAll("<", "&lt;")
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${escaped}</text>`
}
