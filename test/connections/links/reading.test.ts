import {assert} from "chai"
import * as libzmq from "zeromq"
import {Pull} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {MockPeer} from "../../support/mock-peer.js"
import {bound, connected, memoryInUse, MiB, SECURITY, until} from "../../support/sockets.js"
import {frame} from "../../support/wire.js"

describe("reading from connections", () => {
  it("keeps the bytes of two sockets apart after the program has thrown from a tick", async () => {
    const server = startProgram(`
      process.on("uncaughtException", () => console.log("thrown"))
      const pulls = {a: new zmq.Pull(), b: new zmq.Pull()}
      for (const [name, pull] of Object.entries(pulls)) {
        await pull.bind("tcp://127.0.0.1:*")
        console.log(pull.lastEndpoint)
        void (async () => {
          for await (const [body] of pull) {
            if (body.length < 100) console.log(name + " got " + body)
            else process.nextTick(() => { throw new Error("the program's own fault") })
          }
        })()
      }`)
    const a = await MockPeer.join({lastEndpoint: await server.line()}, "PUSH")
    const b = await MockPeer.join({lastEndpoint: await server.line()}, "PUSH")
    for (let round = 0; round < 3; round++) {
      a.write(frame(Buffer.alloc(200_000)))
      assert.equal(await server.line(), "thrown")
      b.write(frame(`b's secret ${round}`))
      assert.equal(await server.line(), `b got b's secret ${round}`)
      a.write(frame(`a's secret ${round}`))
      assert.equal(await server.line(), `a got a's secret ${round}`)
    }
  })

  it("stays within maxPeerMemory while tiny messages come faster than they are read", async () => {
    const pull = await bound(Pull, {maxPeerMemory: 64 * 1024})
    const peer = await MockPeer.join(pull, "PUSH")
    const flood = Buffer.alloc(40_000_000, frame("12345678"))
    const before = memoryInUse()
    peer.write(flood)
    for (let received = 0; received < 100_000;) {
      await until(() => pull.readable)
      for (; pull.readable; received++) await pull.receive()
    }
    assert.isBelow(memoryInUse() - before, 4 * MiB)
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
