import {assert} from "chai"
import {once} from "node:events"
import {Context, Pull} from "../../../src/index.js"
import {assertCode, bound, freshEndpoint, open} from "../../support/sockets.js"
import {BLOCK, startWorker} from "../../support/threads.js"

const POST = `require("worker_threads").parentPort.postMessage`

function binding(endpoint, then = "await pull.receive()") {
  return startWorker(`${BLOCK}
    const pull = new zmq.Pull()
    const outcome = await pull.bind("${endpoint}").then(() => "bound", error => error.code)
    ${POST}(outcome); ${then}`)
}

const outcomeOf = async worker => (await once(worker, "message"))[0]

describe("an inproc name", () => {
  it("cannot be bound in a second thread", async () => {
    const {lastEndpoint} = await bound(Pull, {}, "inproc")
    assert.equal(await outcomeOf(binding(lastEndpoint)), "EADDRINUSE")
  })

  it("is taken though its thread is blocked, and free once that is terminated", async () => {
    const endpoint = freshEndpoint("inproc")
    const worker = binding(endpoint, "block(Infinity)")
    await outcomeOf(worker)
    const pull = open(Pull)
    await assertCode(pull.bind(endpoint), "EADDRINUSE")
    await assertCode(() => pull.bindSync(endpoint), "EADDRINUSE")
    await open(Pull, {context: new Context()}).bind(endpoint)
    await worker.terminate()
    await pull.bind(endpoint)
  })

  it("goes to exactly one of several threads that bind it at once", async () => {
    const endpoint = freshEndpoint("inproc")
    const outcomes = await Promise.all([0, 1, 2].map(() => outcomeOf(binding(endpoint))))
    assert.sameMembers(outcomes, ["bound", "EADDRINUSE", "EADDRINUSE"])
  })

  it("can be bound again in the tick in which it was closed", async () => {
    const first = await bound(Pull, {}, "inproc")
    const [endpoint, second] = [first.lastEndpoint, open(Pull)]
    first.close()
    second.bindSync(endpoint)
    assert.equal(await outcomeOf(binding(endpoint)), "EADDRINUSE")
  })

  it("goes to a bind that began in the turn in which another thread gave it up", async () => {
    const [endpoint, signal] = [freshEndpoint("inproc"), new Int32Array(new SharedArrayBuffer(4))]
    const worker = startWorker(
      `const [pull, {workerData}] = [new zmq.Pull(), require("worker_threads")]
       await pull.bind("${endpoint}"); pull.close(); ${POST}("closed"); Atomics.wait(workerData, 0, 0)`,
      {workerData: signal},
    )
    await outcomeOf(worker)
    const pull = open(Pull)
    const ready = pull.bind(endpoint)
    Atomics.store(signal, 0, 1)
    Atomics.notify(signal, 0)
    await ready
    assert.equal(pull.lastEndpoint, endpoint)
  })
})
