import {join} from "node:path"
import {curveKeyPair} from "../src/keys/key.js"
import {type Case, isEchoed, type Measurement, outlastsItsRun} from "./cases.js"
import {Child} from "./child.js"
import type {Contender} from "./contenders.js"
import {makeCredentials} from "./services/credentials.js"
import type {Credentials} from "./services/stacks.js"

const [server, client] = [curveKeyPair(), curveKeyPair()]
const KEYS = [server.publicKey, server.secretKey, client.publicKey, client.secretKey]
let ipcPaths = 0

/** How many messages a run has for each of its seconds, where that has to be limited. */
const LIMITED_RATE = 250

let certificates: Credentials["tls"] | undefined

/** One contender's two processes for one case. */
export class ProcessPair {
  readonly #contender: Contender
  readonly #test: Case
  /** The one that binds, and then the one that connects. */
  readonly #sides: Child[] = []

  constructor(contender: Contender, test: Case) {
    this.#contender = contender
    const lacksTls = test.security === "tls" && !contender.hasTls
    this.#test = lacksTls ? {...test, security: "curve", transport: "tcp"} : test
  }

  async start(scratch: string): Promise<void> {
    const {transport, security} = this.#test
    if (security === "tls") certificates ??= makeCredentials(scratch).tls
    const endpoint =
      transport === "ipc"
        ? `ipc://${join(scratch, String(ipcPaths++))}`
        : `${transport}://127.0.0.1:*`
    this.#spawn("connect", await this.#spawn("bind", endpoint).readLine())
  }

  async run(duration: number): Promise<Measurement> {
    const {shape} = this.#test
    const sides = shape === "fan-out" ? this.#sides : this.#sides.toReversed()
    const limit = outlastsItsRun(this.#test) ? (LIMITED_RATE * duration) / 1000 : 2 ** 31

    const [start, used] = [performance.now(), sides.map(side => side.cpuTime)]
    for (const side of this.#contender.isUnconnected ? sides : [sides[0]]) {
      side.tell(`${duration} ${limit}`)
    }
    const reporters = isEchoed(this.#test) ? [sides[0]] : sides
    const parts = await Promise.all(reporters.map(side => side.read<Partial<Measurement>>()))
    const seconds = (performance.now() - start) / 1000

    const rate = Math.min(...parts.flatMap(part => part.rate ?? []))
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
    const tls = security === "tls" &&
      certificates && {
        ca: certificates.ca,
        ...(role === "bind" ? {...certificates.server, requestCert: true} : certificates.client),
      }
    const child = new Child([...command, role, shape, endpoint, `${size}`, `${peers}`, ...keys], {
      ...env,
      BENCH_TLS: tls ? JSON.stringify(tls) : "",
    })
    this.#sides.push(child)
    return child
  }
}
