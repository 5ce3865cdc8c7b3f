/** The rate and cost of calls and of streams, beside the other ways to make them in Node. */
import {Child} from "../child.js"
import {compile} from "../compile.js"
import {describeMachine, row} from "../docs.js"
import type {Order} from "../programs/service-peer.js"
import {median} from "../statistics.js"
import type {Credentials, STACKS} from "./stacks.js"

/** Long enough for the compiler to finish with the stacks that have the most code. */
const WARM_UP_MS = 3000
/** On changing to another load. */
const SETTLE_MS = 500

export interface Timing {
  readonly repeats: number
  readonly milliseconds: number
}

interface Load {
  readonly name: string
  readonly size: number
  readonly depth: number
}

interface Contender {
  readonly name: string
  readonly stack: keyof typeof STACKS
  readonly isNative?: boolean
}

interface Sample {
  readonly rate: number
  /** Microseconds for one reply, in both processes together. */
  readonly cpu: number
}

/** One contender's server and client. They sleep between runs. */
class Entrant {
  readonly contender: Contender
  readonly #samples = new Map<Load, Sample[]>()
  readonly #sides: Array<Child<Order>>

  constructor(contender: Contender, script: string) {
    this.contender = contender
    this.#sides = [0, 1].map(() => Child.ofNode(script, contender.isNative))
  }

  async start(credentials: Credentials): Promise<void> {
    const [{stack}, [server, client]] = [this.contender, this.#sides]
    const address = await server.ask<string>({do: "listen", stack, credentials})
    await client.ask({do: "dial", stack, credentials, address})
  }

  async run({size, depth}: Load, milliseconds: number): Promise<Sample> {
    const before = await this.#cpuTime()
    const order = {do: "call", size, depth, milliseconds} as const
    const {calls, seconds} = await this.#sides[1].ask<{calls: number; seconds: number}>(order)
    return {rate: calls / seconds, cpu: ((await this.#cpuTime()) - before) / calls}
  }

  async record(load: Load, milliseconds: number): Promise<void> {
    const sample = await this.run(load, milliseconds)
    this.#samples.set(load, [...(this.#samples.get(load) ?? []), sample])
  }

  median(load: Load, of: keyof Sample): number {
    return median((this.#samples.get(load) ?? []).map(sample => sample[of]))
  }

  stop(): void {
    for (const side of this.#sides) void side.stop()
  }

  async #cpuTime(): Promise<number> {
    const times = this.#sides.map(side => side.ask<number>({do: "tell CPU time"}))
    return (await Promise.all(times)).reduce((sum, time) => sum + time)
  }
}

interface Race {
  readonly contenders: Contender[]
  readonly loads: Load[]
  readonly unit: "call" | "message"
  /** One line for a load. `rateOf` gives the rate of the fastest of those contenders. */
  summary(load: Load, rateOf: (...among: Contender[]) => number): string
}

async function run(
  race: Race,
  {repeats, milliseconds}: Timing,
  credentials: Credentials,
  scratch: string,
): Promise<string> {
  const script = compile("service-peer", scratch)
  const entrants = race.contenders.map(contender => new Entrant(contender, script))
  try {
    await Promise.all(entrants.map(entrant => entrant.start(credentials)))
    for (const [i, load] of [...race.loads].reverse().entries()) {
      for (const entrant of entrants) await entrant.run(load, i === 0 ? WARM_UP_MS : SETTLE_MS)
      // Interleaved, so that a slow spell of the machine falls on all of them alike.
      for (let repeat = 0; repeat < repeats; repeat++) {
        for (const entrant of entrants) await entrant.record(load, milliseconds)
        process.stderr.write(".")
      }
    }
  } finally {
    for (const entrant of entrants) entrant.stop()
  }
  process.stderr.write("\n")
  const machine = describeMachine("@grpc/grpc-js", "grpc-js")
  const method = `Medians of ${repeats} runs of ${milliseconds / 1000} s, after a warm-up of ${WARM_UP_MS / 1000} s, on ${machine}.`
  return `${report(race, entrants)}\n\n${method}`
}

function report({loads, unit, summary}: Race, entrants: Entrant[]): string {
  const figures = (entrant: Entrant, load: Load): string[] => [
    Number(entrant.median(load, "rate").toPrecision(3)).toLocaleString("en-US"),
    `${entrant.median(load, "cpu").toFixed(1)} µs`,
  ]
  const rateOf = (load: Load, ...among: Contender[]): number =>
    Math.max(...entrants.filter(e => among.includes(e.contender)).map(e => e.median(load, "rate")))
  return [
    row(["", ...loads.flatMap(({name}) => [name, `CPU per ${unit}`])]),
    row(["---", ...loads.flatMap(() => ["--:", "--:"])]),
    ...entrants.map(e => row([e.contender.name, ...loads.flatMap(load => figures(e, load))])),
    "",
    ...loads.map(load => `- ${summary(load, rateOf.bind(undefined, load))}`),
  ].join("\n")
}

const OURS: Contender = {name: "`serve` and `request`, CURVE", stack: "services"}
const LABELLED: Contender = {name: "the same with a method and a header", stack: "labelled"}
const ENVELOPED: Contender = {name: "a hand-written echo of the same frames", stack: "enveloped"}
const BARE: Contender = {name: "a hand-written echo of the body alone", stack: "bare"}
const RIVALS: Contender[] = [
  {name: "`@grpc/grpc-js`, mutual TLS", stack: "grpc"},
  {name: "`node:https`, keep-alive, mutual TLS", stack: "https"},
]

export const runCalls = run.bind(undefined, {
  contenders: [
    OURS,
    LABELLED,
    {name: "the first with `sodium-native`", stack: "services", isNative: true},
    ENVELOPED,
    BARE,
    ...RIVALS,
  ],
  loads: [1, 100].map(depth => ({name: `Calls a second, ${depth} in flight`, size: 64, depth})),
  unit: "call",
  summary: ({depth}, rateOf) =>
    `With ${depth} in flight, the first row has ${(rateOf(OURS) / rateOf(...RIVALS)).toFixed(1)}× the rate of the faster of gRPC and HTTPS, ` +
    `and ${(rateOf(OURS) / rateOf(ENVELOPED)).toFixed(2)}× that of the echo of the same frames. ` +
    `A method and a header leave ${(rateOf(LABELLED) / rateOf(OURS)).toFixed(2)}× of it.`,
})

const STREAM: Contender = {name: "`serve` and `stream`, CURVE", stack: "stream"}
const NATIVE: Contender = {name: "the same with `sodium-native`", stack: "stream", isNative: true}
const GRPC_STREAM: Contender = {name: "`@grpc/grpc-js`, mutual TLS", stack: "grpcStream"}

export const runStreams = run.bind(undefined, {
  contenders: [STREAM, NATIVE, GRPC_STREAM],
  loads: [
    {name: "Messages of 64 B a second", size: 64, depth: 1},
    {name: "Messages of 64 KiB a second", size: 64 * 1024, depth: 1},
  ],
  unit: "message",
  summary: ({size}, rateOf) =>
    `At ${size.toLocaleString("en-US")} bytes, the first row has ${(rateOf(STREAM) / rateOf(GRPC_STREAM)).toFixed(2)}× ` +
    `the rate of gRPC, and the second ${(rateOf(NATIVE) / rateOf(GRPC_STREAM)).toFixed(2)}×.`,
})
