/**
 * Runs a scenario in simulated time, on a simulated network. Each run gets a copy of the library of its
 * own, so a seed always gives the same history.
 */
import {createRequire} from "node:module"
import {basename, join} from "node:path"
import {compileFunction} from "node:vm"
import {build} from "esbuild"
import sodium from "libsodium-wrappers"
import {EventLoop} from "./event-loop.js"
import {Network, type NetworkSettings} from "./network.js"

const SOURCE = join(__dirname, "../../src")
const AN_HOUR = 3_600_000

/** The library's modules that reach the host, and the code that takes their place. */
const STAND_INS = {
  "timers.ts": "module.exports = simulation.loop.host",
  "schemes.ts": `exports.SCHEMES = new Map([["sim", simulation.network.transport]])`,
  "process-wide.ts": `export {ProcessWide} from "./one-thread.ts"`,
  "program.ts": "exports.ioThreadProgram = undefined",
}

let compiled: ReturnType<typeof compile> | undefined

let compiledForRealNetwork: typeof compiled

async function compile(standIns: object = STAND_INS) {
  const {outputFiles} = await build({
    stdin: {contents: `export * from "./index.js"; export * from "./draft.js"`, resolveDir: SOURCE},
    bundle: true,
    write: false,
    platform: "node",
    packages: "external",
    supported: {"dynamic-import": false},
    plugins: [
      {
        name: "stand-ins",
        setup: ({onLoad}) =>
          onLoad({filter: /\.ts$/}, ({path}) => {
            const contents = standIns[basename(path)]
            return contents && {contents}
          }),
      },
    ],
  })
  await sodium.ready
  const globals = ["process", "Math", "FinalizationRegistry", "Date"]
  const parameters = ["module", "require", "simulation", ...globals]
  return compileFunction(outputFiles[0].text, parameters, {filename: "simulated-library.js"})
}

/** Numbers from 0 up to 1, by xorshift. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const next = () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) / 2 ** 32
  }
  for (let i = 0; i < 8; i++) next()
  return next
}

export class Simulation {
  readonly loop = new EventLoop()
  readonly network: Network
  readonly random: () => number
  /** The package's exports, with the draft sockets. */
  readonly zmq: any
  readonly warnings: Array<{code: string; message: string}> = []
  readonly sockets = []
  readonly sleep = this.loop.sleep
  readonly block = this.loop.block

  constructor(load, seed: number, settings: NetworkSettings) {
    this.random = seeded(seed)
    this.network = new Network(this.loop, seeded(seed ^ 0x55555555), settings)
    const host = Object.create(process, {
      env: {value: {}},
      on: {value: () => undefined},
      off: {value: () => undefined},
      getActiveResourcesInfo: {value: () => ["the test", "its timers"]},
      emitWarning: {value: (message, details) => this.warnings.push({...details, message})},
    })
    const math = Object.create(Math, {random: {value: seeded(~seed)}})
    const module = {exports: {}}
    load(module, createRequire(__filename), this, host, math, NeverFinalizes, {now: this.now})
    this.zmq = module.exports
  }

  /** The time in ms, which is also the library's `Date.now()`. */
  now = () => this.loop.now

  /** A socket of a type such as "Dealer". */
  open = (type: string, options = {}) => {
    const socket = new this.zmq[type](options)
    this.sockets.push(socket)
    return socket
  }

  bound = async (type: string, options = {}, endpoint = `sim://host-${this.sockets.length}`) => {
    const socket = this.open(type, options)
    await socket.bind(endpoint)
    return socket
  }

  /** Connects to one or more sockets or endpoints. */
  connected = (type: string, to, options = {}) => {
    const socket = this.open(type, options)
    for (const other of [to].flat()) socket.connect(other.lastEndpoint ?? other)
    return socket
  }

  /** For state that has no event of its own: looks again every millisecond. */
  until = async (condition: () => unknown) => {
    while (!condition()) await this.sleep(1)
  }

  /** How many ms an action takes, and what it resolves or rejects with. */
  timed = async (action: Promise<unknown>): Promise<{ms: number; outcome: any}> => {
    const start = this.now()
    const outcome = await action.catch(error => error)
    return {ms: this.now() - start, outcome}
  }
}

class NeverFinalizes {
  register() {}
  unregister() {}
}

export async function simulate<T>(
  scenario: (simulation: Simulation) => Promise<T>,
  {
    seed = 1,
    delay = [0.1, 0.5],
    buffer = 64 * 1024,
  }: {seed?: number} & Partial<NetworkSettings> = {},
): Promise<T> {
  const simulation = new Simulation(await (compiled ??= compile()), seed, {delay, buffer})
  return simulation.loop.run(scenario(simulation), AN_HOUR)
}

/** A scenario as the body of a test. */
export function simulated(...parameters: Parameters<typeof simulate>) {
  return () => simulate(...parameters)
}

/**
 * A copy of the library with the real transports, whose clock moves only in `advance`. So no limit of
 * its own can run out while a test waits for a real peer. It never uses the I/O thread.
 */
export async function onHeldClock() {
  const load = await (compiledForRealNetwork ??= compile({...STAND_INS, "schemes.ts": undefined}))
  const loop = new EventLoop()
  const host = {...loop.host, readClock: () => loop.now, immediate: setImmediate}
  const withoutEnv = Object.create(process, {
    env: {value: {}},
    on: {value: () => undefined},
    off: {value: () => undefined},
  })
  const module = {exports: {} as any}
  load(module, createRequire(__filename), {loop: {host}}, withoutEnv, Math, NeverFinalizes, Date)
  return {zmq: module.exports, advance: (ms: number) => loop.run(loop.sleep(ms), Infinity)}
}
