// A socket as the source of a Node stream. A slow end of the pipeline slows the sender down.
import {Readable, Writable} from "node:stream"
import {pipeline} from "node:stream/promises"
import {Pull, Push} from "purezmq"

const LINES = 20_000

const pull = new Pull({receiveHighWaterMark: 100})
await pull.bind("tcp://127.0.0.1:*")
const push = new Push({sendHighWaterMark: 100, sendTimeout: 100})
push.connect(pull.lastEndpoint)

// Stands for a slow disk: it takes nothing until it is unstuck.
let unstick
const stuck = new Promise(resolve => (unstick = resolve))
let written = 0
const disk = new Writable({
  write(line, _encoding, done) {
    if (parseInt(line) !== written++) return done(new Error("a line is missing"))
    if (written === LINES) pull.close() // which ends the stream
    stuck.then(() => done())
  },
})

const copying = pipeline(
  Readable.from(pull),
  async function* (messages) {
    for await (const [text] of messages) yield `${text}\n`
  },
  disk,
)

await push.waitForPeers()
for (let number = 0; number < LINES; number++) {
  const line = String(number).padEnd(2000)
  try {
    await push.send(line)
  } catch (error) {
    if (error.code !== "EAGAIN") throw error
    console.log("the reader is stuck, and holds the sender back")
    unstick()
    push.sendTimeout = -1
    await push.send(line)
  }
}

await copying
console.log(`${written} lines, in order`)
push.close()
