/** Calls with retries, to three servers that keep being killed. */
import assert from "node:assert/strict"
import {type ChildProcess, spawn} from "node:child_process"
import {randomInt} from "node:crypto"
import {once} from "node:events"
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {setTimeout as delay} from "node:timers/promises"
import type * as Library from "../../src/index.js"

const SERVERS = 3
const CLIENTS = 50
const CALLS_PER_DEALER = 4
const CALLS_PER_ROUND = 4000
const RETRYING = {timeout: 5000, retries: 20}
/** How far memory may rise above its first sample, in the clients' process and in each server. */
export const MAX_GROWTH = 4 * 1024 ** 2
export const SAMPLES = 10

/** It answers out of order, and ends by itself only if it leaks, or if we have gone. */
const SERVER = `
  const [library, endpoint] = process.argv.slice(1)
  const server = new (require(library).Router)({curveServer: true, curveSecretKey: process.env.KEY})
  process.stdin.on("end", process.exit).resume()
  let first
  function checkMemory() {
    gc(), gc()
    const {heapUsed, arrayBuffers} = process.memoryUsage()
    if (heapUsed + arrayBuffers > (first ??= heapUsed + arrayBuffers) + ${MAX_GROWTH}) process.exit(1)
  }
  let handled = 0
  server.bind(endpoint).then(() => {
    console.log("ready")
    return server.serve(async ([question]) => {
      if (++handled % 5000 === 0) checkMemory()
      if (Math.random() < 0.5) await new Promise(setImmediate)
      return "answer to " + question
    })
  })`

class Server {
  #child: ChildProcess | undefined

  constructor(
    readonly endpoint: string,
    readonly library: string,
    readonly secretKey: string,
  ) {}

  async start(): Promise<void> {
    const parameters = ["--expose-gc", "-e", SERVER, this.library, this.endpoint]
    const child = (this.#child = spawn(process.execPath, parameters, {
      env: {...process.env, KEY: this.secretKey},
      stdio: ["pipe", "pipe", "inherit"],
    }))
    child.on("exit", code => assert.equal(code, null, "a server leaked memory, or crashed"))
    await once(child.stdout, "data")
  }

  async kill(): Promise<void> {
    if (this.#child?.kill("SIGKILL")) await once(this.#child, "close")
  }
}

/** One server at a random point of each round of calls, and now and then all three at once. */
async function keepKilling(servers: Server[], count: number, asked: () => number): Promise<void> {
  for (let round = 0; round < count / CALLS_PER_ROUND; round++) {
    const due = Math.min((round + Math.random()) * CALLS_PER_ROUND, count)
    while (asked() < due) await delay(5)
    const victims = round % 5 === 2 ? servers : [servers[randomInt(SERVERS)]]
    await Promise.all(victims.map(server => server.kill().then(() => server.start())))
  }
}

export function memoryInUse(): number {
  for (let i = 0; i < 2; i++) gc?.()
  const {heapUsed, arrayBuffers} = process.memoryUsage()
  return heapUsed + arrayBuffers
}

export async function failover(zmq: typeof Library, library: string, count: number): Promise<void> {
  const {publicKey: curveServerKey, secretKey} = zmq.curveKeyPair()
  // ipc, because a port that is given up could be anyone's by the time of the restart.
  const folder = mkdtempSync(join(tmpdir(), "purezmq-soak-"))
  const servers = Array.from(
    {length: SERVERS},
    (_, i) => new Server(`ipc://${join(folder, String(i))}`, library, secretKey),
  )
  await Promise.all(servers.map(server => server.start()))
  const clients = Array.from({length: CLIENTS}, (_, i) => {
    const client = new (i % 5 === 0 ? zmq.Request : zmq.Dealer)({curveServerKey, linger: 0})
    // Observed, or each handshake that a kill cuts short would be a warning.
    client.events.on("handshake:error:other", () => undefined)
    for (const {endpoint} of servers) client.connect(endpoint)
    return client
  })
  await Promise.all(clients.map(client => client.waitForPeers(SERVERS)))

  const answers = new Uint8Array(count)
  const samples: number[] = []
  let asked = 0
  async function keepCalling(client: Library.Request | Library.Dealer): Promise<void> {
    while (asked < count) {
      const number = asked++
      if (asked % Math.ceil(count / SAMPLES) === 0) samples.push(memoryInUse())
      assert.equal(String(await client.request(number, RETRYING)), `answer to ${number}`)
      answers[number]++
    }
  }
  const callers = clients.flatMap(client =>
    Array.from({length: client instanceof zmq.Dealer ? CALLS_PER_DEALER : 1}, () => client),
  )
  try {
    await Promise.all([keepKilling(servers, count, () => asked), ...callers.map(keepCalling)])
  } finally {
    await Promise.all([...clients.map(c => c.shutdown()), ...servers.map(s => s.kill())])
    rmSync(folder, {recursive: true})
  }

  const total = (name: "sent" | "received"): number =>
    clients.reduce((sum, client) => sum + client.stats[name], 0)
  assert.ok(answers.every(times => times === 1))
  assert.equal(total("received"), count)
  const growth = Math.max(...samples) - samples[0]
  assert.ok(growth < MAX_GROWTH, `memory rose by ${growth} bytes`)
  if (count >= 100_000) assert.ok(total("sent") > count, "no call ever had to be retried")
}
