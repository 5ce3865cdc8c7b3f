/** Measures a CURVE Router, in this process, as a child process connects idle clients to it. */
import {fork} from "node:child_process"
import {once} from "node:events"
import type * as Library from "../../src/index.js"

const [library, endpoint, curveServerKey] = process.argv.slice(2) as [string, string?, string?]
const zmq = module.require(library) as typeof Library

/** The first batch pays for what is allocated once: compiled code, pools, the young generation. */
const BATCH = 4000

async function serve(): Promise<void> {
  const {publicKey, secretKey} = zmq.curveKeyPair()
  const router = new zmq.Router({curveServer: true, curveSecretKey: secretKey, backlog: BATCH})
  await router.bind("tcp://127.0.0.1:*")
  void (async () => {
    for await (const message of router) await router.send(message)
  })()

  const clients = fork(__filename, [library, router.lastEndpoint ?? "", publicKey])
  const ask = async (order: string): Promise<number> => {
    clients.send(order)
    return ((await once(clients, "message")) as [number])[0]
  }
  const memoryAfterBatch = async (): Promise<NodeJS.MemoryUsage> => {
    await ask("connect")
    gc?.()
    gc?.()
    return process.memoryUsage()
  }

  for (let warmUp = 0; warmUp < 3; warmUp++) await ask("rate")
  const alone = await ask("rate")
  const before = await memoryAfterBatch()
  const after = await memoryAfterBatch()
  await ask("rate")
  const result = {
    heapPerConnection:
      (after.heapUsed + after.external - before.heapUsed - before.external) / BATCH,
    residentPerConnection: (after.rss - before.rss) / BATCH,
    rateWithIdlePeers: (await ask("rate")) / alone,
  }
  console.log(JSON.stringify(result))
  clients.kill()
  router.close()
}

async function connect(address: string): Promise<Library.Dealer> {
  const dealer = new zmq.Dealer({curveServerKey})
  dealer.connect(address)
  await dealer.send("hello")
  await dealer.receive()
  return dealer
}

async function obey(address: string, order: unknown): Promise<number> {
  let count = 0
  if (order === "connect") {
    for (; count < BATCH; count += 50)
      await Promise.all(Array.from({length: 50}, () => connect(address)))
    return count
  }
  const dealer = await connect(address)
  for (const end = performance.now() + 700; performance.now() < end; count++) {
    await dealer.send("ping")
    await dealer.receive()
  }
  return count
}

if (endpoint === undefined) void serve()
else
  process.on("message", order => void obey(endpoint, order).then(answer => process.send?.(answer)))
