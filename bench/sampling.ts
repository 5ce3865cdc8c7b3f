import type {Case, Measurement} from "./cases.js"
import type {Contender} from "./contenders.js"
import {ProcessPair} from "./process-pair.js"
import {median, spread} from "./statistics.js"

/** Times are in milliseconds. */
export interface Plan {
  readonly repeats: number
  readonly duration: number
  /** How long the processes work before they are timed. The connection is made in that time. */
  readonly warmUp: number
}

/** Medians of the runs. */
export interface Summary extends Measurement {
  readonly spread: number
  /** Of each run, in order. */
  readonly rates: number[]
}

/**
 * The contenders take turns, so that a slow spell of the machine falls on all alike. Each run has new
 * processes. One that is kept gets faster for many seconds, and its heap settles into a state in which
 * it either does or does not fault on every buffer, so its runs would all be one draw.
 */
export async function sample(
  test: Case,
  contenders: Contender[],
  {repeats, duration, warmUp}: Plan,
  scratch: string,
): Promise<Map<string, Summary>> {
  const runs = contenders.map<Measurement[]>(() => [])
  for (let repeat = 0; repeat < repeats; repeat++) {
    for (const [index, contender] of contenders.entries()) {
      const pair = new ProcessPair(contender, test)
      try {
        await pair.start(scratch)
        await pair.run(warmUp)
        runs[index].push(await pair.run(duration))
      } finally {
        await pair.stop()
      }
    }
    process.stderr.write(".")
  }
  return new Map(contenders.map(({name}, index) => [name, summarise(runs[index])]))
}

function summarise(runs: Measurement[]): Summary {
  const rates = runs.map(run => run.rate)
  const of = (field: keyof Measurement): number | undefined =>
    median(runs.map(run => run[field] ?? NaN)) || undefined
  return {
    rate: median(rates),
    spread: spread(rates),
    rates,
    p50: of("p50"),
    p99: of("p99"),
    loopDelay: of("loopDelay"),
    senderCpu: of("senderCpu"),
    receiverCpu: of("receiverCpu"),
    peakMemory: of("peakMemory"),
  }
}
