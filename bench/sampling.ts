import {type Case, isEchoed, type Measurement} from "./cases.js"
import type {Contender} from "./contenders.js"
import {ProcessPair} from "./process-pair.js"
import {mean, median, spread} from "./statistics.js"

export const STEADY = 0.15
/** How many times its first length an unsteady run may grow to. */
export const MAX_SLICES = 5
const FIRST_SECOND = 1000
/** V8 compiles a function by how often it is called, and an echo makes few calls in a second. */
const LONG_WARM_UP = 6000

export interface Plan {
  readonly repeats: number
  /** In milliseconds. */
  readonly slice: number
  /** Those that the others are compared with. They run for as long as any other does. */
  readonly references: string[]
}

/** Medians of the repeats. */
export interface Summary extends Measurement {
  readonly spread: number
  readonly firstSecond: number
  /** The length of each repeat. */
  readonly seconds: number
}

interface Entrant {
  readonly name: string
  readonly pair: ProcessPair
  readonly slices: Measurement[]
  firstSecond: number
}

/**
 * Measures in slices, taking turns, so that a slow spell of the machine falls on all alike. A repeat
 * is one slice at first. Where the repeats disagree, more are taken, and each repeat becomes that many
 * consecutive slices. No slice is thrown away.
 */
export async function sample(
  test: Case,
  contenders: Contender[],
  plan: Plan,
  scratch: string,
): Promise<Map<string, Summary>> {
  const entrants = contenders.map<Entrant>(contender => {
    return {
      name: contender.name,
      pair: new ProcessPair(contender, test),
      slices: [],
      firstSecond: 0,
    }
  })
  const isSteady = (entrant: Entrant): boolean => summarise(entrant, plan).spread < STEADY
  try {
    for (const entrant of entrants) {
      await entrant.pair.start(scratch)
      entrant.firstSecond = (await entrant.pair.run(0, FIRST_SECOND)).rate
      await entrant.pair.run(0, isEchoed(test) ? LONG_WARM_UP : plan.slice)
    }
    let running = entrants
    for (let length = 1; length <= MAX_SLICES; length++) {
      for (let repeat = 0; repeat < plan.repeats; repeat++) {
        for (const {pair, slices} of running)
          slices.push(await pair.run(plan.slice / 10, plan.slice))
        process.stderr.write(".")
      }
      if (running.every(isSteady)) break
      running = running.filter(one => plan.references.includes(one.name) || !isSteady(one))
    }
  } finally {
    await Promise.all(entrants.map(({pair}) => pair.stop()))
  }
  return new Map(entrants.map(entrant => [entrant.name, summarise(entrant, plan)]))
}

function summarise({slices, firstSecond}: Entrant, {repeats, slice}: Plan): Summary {
  const length = slices.length / repeats
  const byRepeat = (field: keyof Measurement): number[] =>
    Array.from({length: repeats}, (_, i) =>
      mean(slices.slice(i * length, (i + 1) * length).map(one => one[field] ?? NaN)),
    )
  const of = (field: keyof Measurement): number | undefined => median(byRepeat(field)) || undefined
  return {
    rate: median(byRepeat("rate")),
    spread: spread(byRepeat("rate")),
    firstSecond,
    seconds: (length * slice) / 1000,
    p50: of("p50"),
    p99: of("p99"),
    loopDelay: of("loopDelay"),
    senderCpu: of("senderCpu"),
    receiverCpu: of("receiverCpu"),
    peakMemory: slices.at(-1)?.peakMemory,
  }
}
