/**
 * Prints how long a new process takes to load a library, to make a Subscriber, and from `connect` to
 * the answer to its subscription. The library "node:net" says the same bytes with no library.
 */
import type * as Net from "node:net"
import type * as Library from "../../src/index.js"

const [library, endpoint, curveServerKey, curvePublicKey, curveSecretKey] = process.argv.slice(2)

let last = process.hrtime.bigint()
function lap(): number {
  const before = last
  last = process.hrtime.bigint()
  return Number(last - before) / 1e6
}

function finish(load: number, create: number): void {
  console.log(JSON.stringify({load, create, connect: lap()}))
  process.kill(process.pid, "SIGKILL")
}

async function subscribe(zmq: typeof Library, load: number): Promise<void> {
  const socket = new zmq.Subscriber(
    curveServerKey ? {curveServerKey, curvePublicKey, curveSecretKey} : {},
  )
  const create = lap()
  socket.connect(endpoint)
  socket.subscribe("topic")
  await socket.receive()
  finish(load, create)
}

function subscribeBare(net: typeof Net, load: number): void {
  const greeting = "\xff\0\0\0\0\0\0\0\x01\x7f\x03\x01NULL".padEnd(64, "\0")
  /** What to say, and what has to have been heard first. */
  const script = [
    ["NULL", "\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03SUB"],
    ["READY", "\x04\x0f\x09SUBSCRIBEtopic"],
  ]
  const create = lap()
  const port = Number(endpoint.slice(endpoint.lastIndexOf(":") + 1))
  const socket = net.connect({host: "127.0.0.1", port, noDelay: true}, () =>
    socket.write(greeting, "latin1"),
  )
  let heard = ""
  socket.on("data", chunk => {
    heard += chunk.toString("latin1")
    for (; script.length > 0 && heard.includes(script[0][0]); script.shift()) {
      socket.write(script[0][1], "latin1")
    }
    if (heard.includes("topic")) finish(load, create)
  })
}

lap()
const loaded: unknown = module.require(library)
if (library === "node:net") subscribeBare(loaded as typeof Net, lap())
else void subscribe(loaded as typeof Library, lap())
