/** Compares `serve` and `request` with the other ways to make authenticated calls in Node. */
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {parseArgs} from "node:util"
import {Child} from "../child.js"
import {compile} from "../compile.js"
import {describeMachine, row, writeBlock} from "../docs.js"
import type {Order} from "../programs/service-peer.js"
import {median} from "../statistics.js"
import {makeCredentials} from "./credentials.js"
import {runForeignDrains} from "./foreign-drains.js"
import {runScenarios} from "./scenarios.js"
import type {Credentials, STACKS} from "./stacks.js"

const USAGE = `Usage: npm run bench:services -- [speed] [scenarios] [drains] [options]

  speed          the rate and cost of calls
  scenarios      restarts, a slow server, a hung one and overload
  drains         what a drain costs libzmq's REQ clients; with no name, all three run
  --repeats N    runs of each case of speed (5)
  --seconds S    the length of such a run (0.7)
  --docs         write the tables of docs/services.md`

const {values, positionals} = parseArgs({
  allowPositionals: true,
  options: {
    repeats: {type: "string", default: "5"},
    seconds: {type: "string", default: "0.7"},
    docs: {type: "boolean"},
    help: {type: "boolean"},
  },
})

const SIZE = 64
const DEPTHS = [1, 100]
/** Long enough for the compiler to finish with the stacks that have the most code. */
const WARM_UP_MS = 3000
/** On changing to another depth. */
const SETTLE_MS = 500

interface Contender {
  readonly name: string
  readonly stack: keyof typeof STACKS
  readonly isNative?: boolean
}

const OURS: Contender = {name: "`serve` and `request`, CURVE", stack: "services"}
const ENVELOPED: Contender = {name: "a hand-written echo of the same frames", stack: "enveloped"}
const BARE: Contender = {name: "a hand-written echo of the body alone", stack: "bare"}
const RIVALS: Contender[] = [
  {name: "`@grpc/grpc-js`, mutual TLS", stack: "grpc"},
  {name: "`node:https`, keep-alive, mutual TLS", stack: "https"},
]
const CONTENDERS = [
  OURS,
  {name: "the same with `sodium-native`", stack: "services", isNative: true} as const,
  ENVELOPED,
  BARE,
  ...RIVALS,
]

interface Sample {
  readonly rate: number
  /** Microseconds for one call, in both processes together. */
  readonly cpu: number
}

/** One contender's server and client. They sleep between runs. */
class Entrant {
  readonly contender: Contender
  readonly #samples = new Map(DEPTHS.map(depth => [depth, [] as Sample[]]))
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

  async run(depth: number, milliseconds: number): Promise<Sample> {
    const before = await this.#cpuTime()
    const order = {do: "call", size: SIZE, depth, milliseconds} as const
    const {calls, seconds} = await this.#sides[1].ask<{calls: number; seconds: number}>(order)
    return {rate: calls / seconds, cpu: ((await this.#cpuTime()) - before) / calls}
  }

  async record(depth: number, milliseconds: number): Promise<void> {
    this.#samples.get(depth)?.push(await this.run(depth, milliseconds))
  }

  median(depth: number, of: keyof Sample): number {
    return median((this.#samples.get(depth) ?? []).map(sample => sample[of]))
  }

  stop(): void {
    for (const side of this.#sides) void side.stop()
  }

  async #cpuTime(): Promise<number> {
    const times = this.#sides.map(side => side.ask<number>({do: "tell CPU time"}))
    return (await Promise.all(times)).reduce((sum, time) => sum + time)
  }
}

function report(entrants: Entrant[]): string {
  const figures = (entrant: Entrant, depth: number): string[] => [
    Number(entrant.median(depth, "rate").toPrecision(3)).toLocaleString("en-US"),
    `${entrant.median(depth, "cpu").toFixed(1)} µs`,
  ]
  const ratio = (depth: number, others: Contender[]): number => {
    const best = (among: Contender[]): number =>
      Math.max(
        ...entrants.filter(e => among.includes(e.contender)).map(e => e.median(depth, "rate")),
      )
    return best([OURS]) / best(others)
  }
  return [
    row(["", ...DEPTHS.flatMap(depth => [`Calls a second, ${depth} in flight`, "CPU per call"])]),
    row(["---", ...DEPTHS.flatMap(() => ["--:", "--:"])]),
    ...entrants.map(e => row([e.contender.name, ...DEPTHS.flatMap(depth => figures(e, depth))])),
    "",
    ...DEPTHS.map(
      depth =>
        `- With ${depth} in flight, the first row has ${ratio(depth, RIVALS).toFixed(1)}× the rate ` +
        `of the faster of gRPC and HTTPS, ${ratio(depth, [ENVELOPED]).toFixed(2)}× that of the echo of the same frames, ` +
        `and ${ratio(depth, [BARE]).toFixed(2)}× that of the echo of the body alone.`,
    ),
    "",
    `Medians of ${values.repeats} runs of ${values.seconds} s, after a warm-up of ${WARM_UP_MS / 1000} s, on ${describeMachine("@grpc/grpc-js", "grpc-js")}.`,
  ].join("\n")
}

async function runSpeed(credentials: Credentials, scratch: string): Promise<string> {
  const [repeats, milliseconds] = [Number(values.repeats), 1000 * Number(values.seconds)]
  if (!(repeats >= 1 && milliseconds > 0)) throw new Error(USAGE)
  const script = compile("service-peer", scratch)
  const entrants = CONTENDERS.map(contender => new Entrant(contender, script))
  try {
    await Promise.all(entrants.map(entrant => entrant.start(credentials)))
    for (const [i, depth] of [...DEPTHS].reverse().entries()) {
      for (const entrant of entrants) await entrant.run(depth, i === 0 ? WARM_UP_MS : SETTLE_MS)
      // Interleaved, so that a slow spell of the machine falls on all of them alike.
      for (let repeat = 0; repeat < repeats; repeat++) {
        for (const entrant of entrants) await entrant.record(depth, milliseconds)
        process.stderr.write(".")
      }
    }
  } finally {
    for (const entrant of entrants) entrant.stop()
  }
  process.stderr.write("\n")
  return report(entrants)
}

const PARTS = [
  {name: "speed", marker: "results", run: runSpeed},
  {name: "scenarios", marker: "scenarios", run: runScenarios},
  {name: "drains", marker: "drains", run: runForeignDrains},
]

async function main(): Promise<void> {
  if (!positionals.every(name => PARTS.some(part => part.name === name))) throw new Error(USAGE)
  const scratch = mkdtempSync(join(tmpdir(), "purezmq-bench-"))
  try {
    const credentials = makeCredentials(scratch)
    for (const {name, marker, run} of PARTS) {
      if (positionals.length > 0 && !positionals.includes(name)) continue
      const text = await run(credentials, scratch)
      console.log(text)
      if (values.docs) await writeBlock("docs/services.md", marker, text)
    }
  } finally {
    rmSync(scratch, {recursive: true})
  }
}

if (values.help) console.log(USAGE)
else void main()
