import {assert} from "chai"
import {tracingChannel} from "node:diagnostics_channel"
import * as v5 from "../src/v5-compat.js"
import {afterTest} from "../test/support/cleanup.js"
import {mockServer} from "../test/support/mock-peer.js"
import {bound, connected, MiB, open, SECURITY} from "../test/support/sockets.js"
import {opener} from "../test/support/v5.js"
import {ours, theirs} from "./support/libraries.js"

async function assertReceivesFills(socket, count, size) {
  for (let i = 0; i < count; i++) {
    const frame = (await socket.receive()).pop()
    assert.isTrue(frame.equals(Buffer.alloc(size, i)), `frame ${i} has changed`)
  }
}

describe("a buffer that is filled again after its send", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const scheme of ["tcp", "ws"])
      for (const [size, count] of [
        [64 * 1024, 200],
        [3 * MiB, 6],
      ])
        it(`arrives as it was: ${size} B, ${mechanism}, ${scheme}`, async () => {
          const pull = open(theirs.Pull, asServer)
          await pull.bind(`${scheme}://127.0.0.1:*`)
          const push = connected(ours.Push, pull, {...asClient, sendHighWaterMark: 3})
          await push.waitForPeers()
          const buffer = Buffer.alloc(size)
          const sends = []
          for (let i = 0; i < count; i++) sends.push(push.send(buffer.fill(i)))
          await Promise.all([assertReceivesFills(pull, count, size), ...sends])
        })

  it("arrives as it was at each of a Publisher's subscribers", async () => {
    const publisher = await bound(ours.XPublisher, {verbosity: "allSubs"})
    const subscribers = [0, 1].map(() => connected(theirs.Subscriber, publisher))
    for (const subscriber of subscribers) subscriber.subscribe()
    await Promise.all([publisher.receive(), publisher.receive()])
    const buffer = Buffer.alloc(MiB)
    for (let i = 0; i < 20; i++) void publisher.send(buffer.fill(i))
    for (const subscriber of subscribers) await assertReceivesFills(subscriber, 20, MiB)
  })

  it("arrives as it was from a Stream", async () => {
    const [server, stream] = [await mockServer(), open(ours.Stream)]
    stream.connect(server.lastEndpoint)
    const [id] = await stream.receive()
    const buffer = Buffer.alloc(MiB)
    for (let i = 0; i < 20; i++) await stream.send([id, buffer.fill(i)])
    const peer = await server.accept()
    await assertReceivesFills({receive: async () => [await peer.read(MiB)]}, 20, MiB)
  })

  it("arrives as it was from a version 5 socket, as the first part of a message too", async () => {
    const [pull, push] = [await bound(theirs.Pull), opener(v5)("push")]
    const buffer = Buffer.from("first")
    push.connect(pull.lastEndpoint).send(buffer, v5.ZMQ_SNDMORE)
    push.send(buffer.fill("x"))
    assert.deepEqual((await pull.receive()).map(String), ["first", "xxxxx"])
  })

  it("arrives whole if it is transferred while it is queued", async () => {
    const pull = await bound(theirs.Pull)
    const bytes = new Uint8Array(20_000)
    await connected(ours.Push, pull).send(bytes)
    structuredClone(bytes, {transfer: [bytes.buffer]})
    await assertReceivesFills(pull, 1, 20_000)
  })

  it("arrives as it was in a request that waits, or is tried again", async () => {
    const router = await bound(theirs.Router)
    const buffer = Buffer.alloc(20_000)
    void connected(ours.Dealer, router)
      .request(buffer, {timeout: 20, retries: Infinity})
      .catch(() => undefined)
    buffer.fill(1)
    for (let i = 0; i < 2; i++) await assertReceivesFills(router, 1, 20_000)
  })
})

describe("a buffer that each handler fills and returns", () => {
  for (const size of [1, 100_000]) {
    const scratch = Buffer.alloc(size)
    const fill = ([[byte]]) => scratch.fill(byte)
    const fail = () => assert.fail()
    for (const [what, handler, isTraced] of [
      ["a plain handler", fill],
      ["an async handler", async frames => fill(frames)],
      ["onError", fail],
      ["a handler that is traced", fill, true],
      ["an async handler that is traced", async frames => fill(frames), true],
      ["onError, for a handler that is traced", fail, true],
    ] as any)
      it(`gives each caller its own answer: ${what}, ${size} B`, async () => {
        const [channel, noop] = [tracingChannel("purezmq:handle").start, () => undefined]
        if (isTraced) channel.subscribe(noop)
        afterTest(() => channel.unsubscribe(noop))
        const router = await bound(ours.Router, {}, "inproc")
        const client = connected(ours.Dealer, router)
        for (let i = 0; i < 20; i++) await client.send(Buffer.of(i))
        void router.serve(handler, {onError: (_, frames) => fill(frames)})
        await assertReceivesFills(client, 20, size)
      })
  }
})
