/** What the random histories share: their choices, their troubles, and their end. */
import {assert} from "chai"
import {runs} from "../support/fuzz.js"
import {seeded, simulate, type Simulation} from "./simulate.js"

/** Longer than any of the library's own limits. */
const A_LONG_TIME = 120_000

export class History {
  /** With nothing but drains, nothing may be lost. */
  readonly isGentle: boolean
  readonly #endings: Array<Promise<unknown>> = []

  constructor(readonly simulation: Simulation) {
    this.isGentle = this.chance(0.5)
  }

  chance = (probability: number) => this.simulation.random() < probability

  oneOf = <T>(choices: readonly T[]): T =>
    choices[Math.floor(this.simulation.random() * choices.length)]

  /** Takes 40 steps, each at random and after a pause at random. Then waits for all that they began. */
  async play(steps: Array<() => unknown>) {
    for (let i = 0; i < 40; i++) {
      this.waitFor(this.oneOf(steps)())
      const pause = this.oneOf([0, 0, 1, 3, 20, 150])
      if (pause > 0) await this.simulation.sleep(pause)
    }
    await this.settle()
  }

  waitFor(ending: unknown) {
    const promise = Promise.resolve(ending)
    promise.catch(() => undefined)
    this.#endings.push(promise)
  }

  async settle() {
    while (this.#endings.length > 0) await this.#endings.shift()
  }

  /** A drain that has no cause to fail in a gentle history. */
  async drain(socket) {
    await socket.drain({timeout: A_LONG_TIME}).catch(error => {
      if (this.isGentle) assert.fail(`a drain failed: ${error.cause?.message}`)
    })
  }

  crash(socket, endpoints: string[]) {
    for (const endpoint of endpoints) this.simulation.network.cut(endpoint)
    socket.linger = 0
    socket.close()
  }

  /** The steps that the network and a busy machine take. */
  troubles(endpoints: string[]) {
    const {network, sleep, block} = this.simulation
    const stall = () => block(this.oneOf([30, 400]))
    const cut = () => network.cut(this.oneOf(endpoints))
    const partition = async () => {
      const endpoint = this.oneOf(endpoints)
      network.partition(endpoint)
      await sleep(this.oneOf([10, 300, 3000]))
      network.heal(endpoint)
    }
    return this.isGentle ? [stall] : [stall, cut, partition]
  }

  async assertNothingStaysBehind() {
    const {sockets, sleep, loop, network} = this.simulation
    for (const socket of sockets) if (!socket.closed) socket.linger = 0
    for (const socket of sockets) socket.close()
    await sleep(A_LONG_TIME)
    const left = {timers: loop.timerCount, isHeld: loop.isHeld, connections: network.openCount}
    assert.deepEqual(left, {timers: 0, isHeld: false, connections: 0})
  }
}

/** The body of a test that plays `count` histories, or more under `npm run fuzz`. */
export function histories(count: number, scenario: (history: History) => Promise<void>) {
  return async () => {
    const {numRuns, seed: first} = runs(count)
    for (let seed = first; seed < first + numRuns; seed++) {
      const random = seeded(seed)
      const buffer = random() < 0.5 ? 8 * 1024 : 64 * 1024
      const delay: [number, number] = random() < 0.7 ? [0.05, 0.3] : [1, 10]
      const play = async simulation => {
        const history = new History(simulation)
        await scenario(history)
        await history.assertNothingStaysBehind()
      }
      await simulate(play, {seed, buffer, delay}).catch(error => {
        error.message = `FUZZ_SEED=${seed}: ${error.message}`
        throw error
      })
    }
  }
}
