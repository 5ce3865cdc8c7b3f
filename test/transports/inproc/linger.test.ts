import {assert} from "chai"
import {once} from "node:events"
import {Pull} from "../../../src/index.js"
import {bound, MiB, numbers, receiveMany} from "../../support/sockets.js"
import {startWorker} from "../../support/threads.js"

describe("a worker with a linger of 0, over inproc", () => {
  for (const end of ["push.close()", "push.disconnect(endpoint)", ""])
    for (const [what, wait, count, size] of [
      ["before it is connected", "", 3, 1],
      ["more than the reader has room for", "await push.waitForPeers()", 20, MiB],
    ] as any)
      it(`loses nothing that it sent ${what}: ${end || "no close"}`, async () => {
        const pull = await bound(Pull, {receiveHighWaterMark: 2}, "inproc")
        const worker = startWorker(`
          const [push, endpoint] = [new zmq.Push({linger: 0}), "${pull.lastEndpoint}"]
          push.connect(endpoint); ${wait}
          for (let i = 0; i < ${count}; i++) await push.send([Buffer.alloc(${size}), i])
          ${end}`)
        await once(worker, "exit")
        assert.deepEqual(await receiveMany(pull, count), numbers(count))
      })

  it("has handed a long message over when send resolves", async () => {
    const pull = await bound(Pull, {}, "inproc")
    startWorker(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.waitForPeers()
      await push.send(Buffer.alloc(${4 * MiB})); process.exit()`)
    assert.lengthOf((await pull.receive())[0], 4 * MiB)
  })
})
