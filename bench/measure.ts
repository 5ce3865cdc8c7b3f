import {type ChildProcess, spawn} from "node:child_process"
import {once} from "node:events"
import {join} from "node:path"
import {createInterface} from "node:readline"
import {curveKeyPair} from "../src/keys/key.js"
import type {Case, Measurement} from "./cases.js"
import type {Contender} from "./contenders.js"

export interface Timing {
  readonly warmUpMs: number
  readonly measureMs: number
}

const RUN_LIMIT_MS = 60_000
const [server, client] = [curveKeyPair(), curveKeyPair()]
let runs = 0

/** One run: two fresh processes, of which the first binds and prints its endpoint. */
export async function measure(
  contender: Contender,
  test: Case,
  {warmUpMs, measureMs}: Timing,
  scratch: string,
): Promise<Measurement> {
  const keys = [server.publicKey, server.secretKey, client.publicKey, client.secretKey]
  const children: ChildProcess[] = []

  function start(role: string, endpoint: string): () => Promise<string> {
    const numbers = [test.size, test.peers, warmUpMs, measureMs].map(String)
    const job = [
      role,
      test.shape,
      endpoint,
      ...numbers,
      ...keys.map(key => (test.security === "curve" ? key : "-")),
    ]
    const [program, ...parameters] = contender.command
    const child = spawn(program, [...parameters, ...job], {
      env: {...process.env, ...contender.env},
      stdio: ["pipe", "pipe", "inherit"],
      timeout: RUN_LIMIT_MS,
    })
    children.push(child)
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    return async () => {
      const line = await lines.next()
      if (line.done) throw new Error(`${contender.name} failed at ${test.name}`)
      return line.value
    }
  }

  try {
    const wildcard =
      test.transport === "tcp" ? "tcp://127.0.0.1:*" : `ipc://${join(scratch, String(runs++))}`
    const binder = start("bind", wildcard)
    const connecter = start("connect", await binder())
    const binderEchoes = test.shape === "req-rep" || test.shape === "handshakes"
    const lines = await Promise.all(binderEchoes ? [connecter()] : [connecter(), binder()])
    const parts = lines.map(line => JSON.parse(line) as Partial<Measurement>)
    const delays = parts.flatMap(part => part.loopDelay ?? [])
    return Object.assign(
      {},
      ...parts,
      delays.length > 0 && {loopDelay: Math.max(...delays)},
    ) as Measurement
  } finally {
    const running = children.filter(child => child.kill("SIGKILL"))
    await Promise.all(running.map(child => once(child, "exit")))
  }
}
