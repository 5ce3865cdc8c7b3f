/** Prints what a first bind takes, and then the event loop's longest delay under 16 MiB CURVE frames. */
import {monitorEventLoopDelay} from "node:perf_hooks"
import type * as Library from "../../src/index.js"

const zmq = module.require(process.argv[2]) as typeof Library

async function main(): Promise<void> {
  const [resident, start] = [process.memoryUsage.rss(), performance.now()]
  await new zmq.Pull().bind("tcp://127.0.0.1:*")
  const firstBind = performance.now() - start
  const memory = process.memoryUsage.rss() - resident

  const {publicKey, secretKey} = zmq.curveKeyPair()
  const pull = new zmq.Pull({curveServer: true, curveSecretKey: secretKey})
  await pull.bind("tcp://127.0.0.1:*")
  const push = new zmq.Push({curveServerKey: publicKey})
  push.connect(pull.lastEndpoint ?? "")
  const frame = Buffer.alloc(16 * 1024 ** 2, 1)
  const delay = monitorEventLoopDelay({resolution: 1})
  for (let i = 0; i < 6; i++) {
    if (i === 2) delay.enable()
    await push.send(frame)
    await pull.receive()
  }
  const copyStart = performance.now()
  Buffer.from(frame)
  const copy = performance.now() - copyStart
  console.log(JSON.stringify({firstBind, memory, longestDelay: delay.max / 1e6, copy}))
}

void main()
