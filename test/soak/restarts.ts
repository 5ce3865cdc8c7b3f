/** Calls with no retries, to three servers that are restarted in turn by SIGTERM and `drain`. */
import assert from "node:assert/strict"
import {type ChildProcess, spawn} from "node:child_process"
import {once} from "node:events"
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {setTimeout as delay} from "node:timers/promises"
import type * as Library from "../../src/index.js"
import {MAX_GROWTH, memoryInUse, SAMPLES} from "./failover.js"

const SERVERS = 3
const CLIENTS = 50
const CALLS_PER_DEALER = 4
const CALLS_PER_RESTART = 4000
const ONE_ATTEMPT = {timeout: 10_000, retries: 0}

/**
 * Some calls take long enough to be under way at SIGTERM. After its drain it must end by itself,
 * and it then prints how many calls it ran. It also ends if we have gone.
 */
const SERVER = `
  const [library, endpoint] = process.argv.slice(1)
  const server = new (require(library).Router)({curveServer: true, curveSecretKey: process.env.KEY})
  process.stdin.on("end", () => process.exit(1)).resume().unref()
  let handled = 0
  process.once("SIGTERM", () => server.drain())
  process.on("exit", () => require("node:fs").writeSync(1, String(handled)))
  server.bind(endpoint).then(() => {
    console.log("ready")
    return server.serve(async ([question]) => {
      handled++
      if (Math.random() < 0.2) await new Promise(resolve => setTimeout(resolve, 20 * Math.random()))
      return "answer to " + question
    })
  })`

class Server {
  /** By all of its processes that have ended. */
  handled = 0
  #child: ChildProcess | undefined

  constructor(
    readonly endpoint: string,
    readonly library: string,
    readonly secretKey: string,
  ) {}

  async start(): Promise<void> {
    const child = (this.#child = spawn(
      process.execPath,
      ["-e", SERVER, this.library, this.endpoint],
      {
        env: {...process.env, KEY: this.secretKey},
        stdio: ["pipe", "pipe", "inherit"],
      },
    ))
    child.on("exit", code => assert.equal(code, 0, "a server crashed, or its drain failed"))
    await once(child.stdout, "data")
    child.stdout.on("data", count => (this.handled += Number(String(count))))
  }

  async stop(): Promise<void> {
    if (this.#child?.kill("SIGTERM")) await once(this.#child, "close")
  }
}

/** Makes `count` calls, and more if the restarts take longer, so that each of them is under load. */
export async function restarts(zmq: typeof Library, library: string, count: number): Promise<void> {
  const {publicKey: curveServerKey, secretKey} = zmq.curveKeyPair()
  // ipc, because a port that is given up could be anyone's by the time of the restart.
  const folder = mkdtempSync(join(tmpdir(), "purezmq-soak-"))
  process.once("exit", () => rmSync(folder, {recursive: true}))
  const servers = Array.from(
    {length: SERVERS},
    (_, i) => new Server(`ipc://${join(folder, String(i))}`, library, secretKey),
  )
  await Promise.all(servers.map(server => server.start()))
  const clients = Array.from({length: CLIENTS}, (_, i) => {
    const client = new (i % 5 === 0 ? zmq.Request : zmq.Dealer)({curveServerKey, linger: 0})
    // Observed, or each handshake that a drain cuts short would be a warning.
    client.events.on("handshake:error:other", () => undefined)
    for (const {endpoint} of servers) client.connect(endpoint)
    return client
  })
  await Promise.all(clients.map(client => client.waitForPeers(SERVERS)))

  const samples: number[] = []
  let asked = 0
  let isRestarting = true
  /** The next goes once the last is listening, whether or not every client has found it again. */
  async function keepRestarting(): Promise<void> {
    for (let round = 0; round < count / CALLS_PER_RESTART; round++) {
      const due = Math.min((round + Math.random()) * CALLS_PER_RESTART, count)
      while (asked < due) await delay(5)
      await servers[round % SERVERS].stop()
      await servers[round % SERVERS].start()
    }
    isRestarting = false
  }
  async function keepCalling(client: Library.Request | Library.Dealer): Promise<void> {
    while (asked < count || isRestarting) {
      const number = asked++
      // Not at a small count, where it would come every few calls while a server restarts.
      if (asked % Math.max(Math.ceil(count / SAMPLES), CALLS_PER_RESTART) === 0)
        samples.push(memoryInUse())
      assert.equal(String(await client.request(number, ONE_ATTEMPT)), `answer to ${number}`)
    }
  }
  const callers = clients.flatMap(client =>
    Array.from({length: client instanceof zmq.Dealer ? CALLS_PER_DEALER : 1}, () => client),
  )
  // A failure ends this process, and the servers with it.
  await Promise.all([keepRestarting(), ...callers.map(keepCalling)])
  await Promise.all([...clients.map(c => c.shutdown()), ...servers.map(s => s.stop())])

  const handled = servers.reduce((sum, server) => sum + server.handled, 0)
  assert.equal(handled, asked, "a call was run twice")
  for (const sample of samples)
    assert.ok(sample - samples[0] < MAX_GROWTH, `memory rose by ${sample - samples[0]} bytes`)
}
