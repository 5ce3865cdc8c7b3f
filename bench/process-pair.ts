import {type ChildProcess, spawn} from "node:child_process"
import {once} from "node:events"
import {join} from "node:path"
import {createInterface} from "node:readline"
import {curveKeyPair} from "../src/keys/key.js"
import type {Case, Measurement} from "./cases.js"
import type {Contender} from "./contenders.js"

const [server, client] = [curveKeyPair(), curveKeyPair()]
const KEYS = [server.publicKey, server.secretKey, client.publicKey, client.secretKey]
let ipcPaths = 0

interface Side {
  readonly child: ChildProcess
  readLine(): Promise<string>
}

/** One contender's two processes for one case. They sleep between runs. */
export class ProcessPair {
  readonly #contender: Contender
  readonly #test: Case
  /** The one that binds, and then the one that connects. */
  readonly #sides: Side[] = []

  constructor(contender: Contender, test: Case) {
    this.#contender = contender
    this.#test = test
  }

  async start(scratch: string): Promise<void> {
    const isTcp = this.#test.transport === "tcp"
    const binder = this.#spawn(
      "bind",
      isTcp ? "tcp://127.0.0.1:*" : `ipc://${join(scratch, String(ipcPaths++))}`,
    )
    this.#spawn("connect", await binder.readLine())
  }

  async run(milliseconds: number): Promise<Measurement> {
    const [binder, connecter] = this.#sides
    const {shape} = this.#test
    const driver = shape === "fan-out" ? binder : connecter
    driver.child.stdin?.write(`${milliseconds}\n`)

    const reporters = shape === "req-rep" || shape === "handshakes" ? [connecter] : this.#sides
    const lines = await Promise.all(reporters.map(side => side.readLine()))
    const parts = lines.map(line => JSON.parse(line) as Partial<Measurement>)
    const delays = parts.flatMap(part => part.loopDelay ?? [])
    return Object.assign(
      {},
      ...parts,
      delays.length > 0 && {loopDelay: Math.max(...delays)},
    ) as Measurement
  }

  async stop(): Promise<void> {
    const running = this.#sides.filter(({child}) => child.kill("SIGKILL"))
    await Promise.all(running.map(({child}) => once(child, "exit")))
  }

  #spawn(role: string, endpoint: string): Side {
    const {shape, size, peers, security, name} = this.#test
    const keys = KEYS.map(key => (security === "curve" ? key : "-"))
    const [program, ...parameters] = this.#contender.command
    const child = spawn(
      program,
      [...parameters, role, shape, endpoint, String(size), String(peers), ...keys],
      {
        env: {...process.env, ...this.#contender.env},
        stdio: ["pipe", "pipe", "inherit"],
      },
    )
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    const readLine = async (): Promise<string> => {
      const line = await lines.next()
      if (line.done) throw new Error(`${this.#contender.name} failed at ${name}`)
      return line.value
    }
    return this.#sides[this.#sides.push({child, readLine}) - 1]
  }
}
