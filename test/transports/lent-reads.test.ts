import {assert} from "chai"
import {once} from "node:events"
import {type AddressInfo, connect, createServer} from "node:net"
import * as libzmq from "zeromq"
import {Pull} from "../../src/index.js"
import {lendReads} from "../../src/transports/lent-reads.js"
import {afterTest} from "../support/cleanup.js"
import {bound, connected, MiB, SECURITY, until} from "../support/sockets.js"

describe("reading into one buffer", () => {
  it("works on this version of Node, and keeps the order across a pause", async () => {
    const server = createServer().listen(0, "127.0.0.1")
    afterTest(() => server.close())
    await once(server, "listening")
    const writer = connect((server.address() as AddressInfo).port, "127.0.0.1")
    const [reader] = await once(server, "connection")
    afterTest(() => (writer.destroy(), reader.destroy()))
    const log = []
    reader.on("data", chunk => log.push(`given ${chunk}`))
    lendReads(reader, {borrow: chunk => log.push(`lent ${chunk}`), takeRoom: () => undefined})

    writer.write("a")
    await until(() => log.length === 1)
    reader.pause()
    writer.write("b")
    await until(() => reader.readableLength > 0)
    reader.resume()
    writer.end("c")
    await once(reader, "end")
    assert.deepEqual(log, ["lent a", "given b", "lent c"])
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    for (const limits of [
      {},
      {sharedFrames: true},
      {receiveHighWaterMark: 1},
      {maxPeerMemory: 3 * MiB},
    ]) {
      it(`changes no frame that has been received: ${mechanism}, ${JSON.stringify(limits)}`, async () => {
        const sizes = [0, 1, 64, 65, 900, 20_000, 70_000, 70_000, 2 * MiB, 3, 2 * MiB, 150_000, 64]
        const bodyOf = (peer, i) => Buffer.alloc(sizes[i], `peer ${peer}, frame ${i};`)
        const pull = await bound(Pull, {...asServer, ...limits})
        const sending = ["a", "b", "c"].map(async peer => {
          const push = connected(libzmq.Push, pull, asClient)
          for (const i of sizes.keys()) await push.send([`${peer} ${i}`, bodyOf(peer, i)])
        })
        const messages = []
        while (messages.length < 3 * sizes.length) messages.push(await pull.receive())
        await Promise.all(sending)
        for (const [label, body] of messages) {
          const [peer, i] = String(label).split(" ")
          assert.isTrue(body.equals(bodyOf(peer, Number(i))), String(label))
          if (!("sharedFrames" in limits)) assert.equal(body.buffer.byteLength, body.length)
        }
      })
    }
  }
})
