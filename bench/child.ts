import {type ChildProcess, spawn} from "node:child_process"
import {once} from "node:events"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {createInterface} from "node:readline"
import {ROOT} from "./docs.js"

/** Linux counts a process's CPU time in hundredths of a second. */
const MICROSECONDS_PER_TICK = 10_000

/** A program that is told and answers in lines. */
export class Child<Order = never> {
  readonly #process: ChildProcess
  readonly #lines: AsyncIterator<string>
  readonly #command: string[]

  constructor(command: string[], env: Record<string, string> = {}) {
    const [program, ...parameters] = (this.#command = command)
    const child = (this.#process = spawn(program, parameters, {
      env: {...process.env, ...env},
      stdio: ["pipe", "pipe", "inherit"],
    }))
    this.#lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  }

  /** A program that `compile` has made. It finds our packages, and uses sodium-native only on request. */
  static ofNode<Order>(script: string, isNative = false): Child<Order> {
    const env = {NODE_PATH: join(ROOT, "node_modules"), PUREZMQ_NO_NATIVE: isNative ? "" : "1"}
    return new Child([process.execPath, script], env)
  }

  /** In microseconds, for all of its threads and in the kernel too. NaN except on Linux. */
  get cpuTime(): number {
    if (process.platform !== "linux") return NaN
    const fields = readFileSync(`/proc/${this.#process.pid}/stat`, "latin1").split(") ")[1]
    const [user, system] = fields.split(" ").slice(11, 13).map(Number)
    return (user + system) * MICROSECONDS_PER_TICK
  }

  /** The most resident memory that it has had, in bytes. NaN except on Linux. */
  get peakMemory(): number {
    if (process.platform !== "linux") return NaN
    const status = readFileSync(`/proc/${this.#process.pid}/status`, "latin1")
    return 1024 * Number(/^VmHWM:\s*(\d+)/m.exec(status)?.[1])
  }

  tell(line: string): void {
    this.#process.stdin?.write(`${line}\n`)
  }

  async readLine(): Promise<string> {
    const line = await this.#lines.next()
    if (line.done) throw new Error(`This ended early: ${this.#command.slice(0, 6).join(" ")}`)
    return line.value
  }

  async read<T>(): Promise<T> {
    return JSON.parse(await this.readLine()) as T
  }

  ask<T>(order: Order): Promise<T> {
    this.tell(JSON.stringify(order))
    return this.read()
  }

  /** Resolves with its exit code, if it had one. */
  async stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    if (this.#process.kill(signal)) await once(this.#process, "exit")
    return this.#process.exitCode
  }
}
