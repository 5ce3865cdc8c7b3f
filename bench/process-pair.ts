import {join} from "node:path"
import {curveKeyPair} from "../src/keys/key.js"
import {type Case, isEchoed, type Measurement, outlastsItsRun} from "./cases.js"
import {Child} from "./child.js"
import type {Contender} from "./contenders.js"

const [server, client] = [curveKeyPair(), curveKeyPair()]
const KEYS = [server.publicKey, server.secretKey, client.publicKey, client.secretKey]
let ipcPaths = 0

/** Messages a second, for a run that has to be limited before any has been measured. */
const FIRST_GUESS = 100

/** One contender's two processes for one case. They sleep between runs. */
export class ProcessPair {
  readonly #contender: Contender
  readonly #test: Case
  /** The one that binds, and then the one that connects. */
  readonly #sides: Child[] = []
  #lastRate = FIRST_GUESS

  constructor(contender: Contender, test: Case) {
    this.#contender = contender
    this.#test = test
  }

  async start(scratch: string): Promise<void> {
    const {transport} = this.#test
    const endpoint =
      transport === "ipc"
        ? `ipc://${join(scratch, String(ipcPaths++))}`
        : `${transport}://127.0.0.1:*`
    this.#spawn("connect", await this.#spawn("bind", endpoint).readLine())
  }

  async run(leadIn: number, duration: number): Promise<Measurement> {
    const {shape} = this.#test
    const sides = shape === "fan-out" ? this.#sides : this.#sides.toReversed()
    const limit = outlastsItsRun(this.#test) ? (this.#lastRate * duration) / 1000 : 2 ** 31

    const [start, used] = [performance.now(), sides.map(side => side.cpuTime)]
    for (const side of this.#contender.isUnconnected ? sides : [sides[0]]) {
      side.tell(`${leadIn} ${duration} ${limit}`)
    }
    const reporters = isEchoed(this.#test) ? [sides[0]] : sides
    const parts = await Promise.all(reporters.map(side => side.read<Partial<Measurement>>()))
    const seconds = (performance.now() - start) / 1000

    const rate = (this.#lastRate = Math.min(...parts.flatMap(part => part.rate ?? [])))
    const [senderCpu, receiverCpu] = sides.map(
      (side, i) => (side.cpuTime - used[i]) / seconds / rate || undefined,
    )
    const delays = parts.flatMap(part => part.loopDelay ?? [])
    const loopDelay = delays.length > 0 ? Math.max(...delays) : undefined
    const peakMemory = sides[1].peakMemory || undefined
    return {senderCpu, receiverCpu, peakMemory, ...parts[0], ...parts[1], rate, loopDelay}
  }

  async stop(): Promise<void> {
    await Promise.all(this.#sides.map(side => side.stop()))
  }

  #spawn(role: string, endpoint: string): Child {
    const {shape, size, peers, security} = this.#test
    const {command, env} = this.#contender
    const keys = KEYS.map(key => (security === "curve" ? key : "-"))
    const child = new Child(
      [...command, role, shape, endpoint, `${size}`, `${peers}`, ...keys],
      env,
    )
    this.#sides.push(child)
    return child
  }
}
