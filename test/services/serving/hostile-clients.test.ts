import {assert} from "chai"
import {Dealer, Reply, Request, Router} from "../../../src/index.js"
import {MockPeer} from "../../support/mock-peer.js"
import {aFewTurns, heldHandler} from "../../support/services.js"
import {
  bound,
  captureWarnings,
  connected,
  freshEndpoint,
  memoryInUse,
  MiB,
  numbers,
  until,
} from "../../support/sockets.js"
import {message} from "../../support/wire.js"

const many = (count, bytes) => Buffer.concat(new Array(count).fill(bytes))

async function assertServes(server) {
  assert.equal(await connected(Request, server).request("1"), "1")
}

for (const Type of [Router, Reply])
  describe(`a hostile client of serve on a ${Type.name}`, () => {
    it("has its requests without an envelope or a body dropped and counted", async () => {
      const server = await bound(Type)
      void server.serve(([text]) => text)
      const peer = await MockPeer.join(server, "DEALER")
      const bare = Type === Reply ? [message("no envelope")] : []
      const bad = [message(""), message("id", ""), ...bare]
      peer.write(...bad)
      await until(() => server.stats.dropped === bad.length)
      await assertServes(server)
      assert.equal(server.stats.received, 1)
    })

    it("cannot fill the log by making the handler throw", async () => {
      const warnings = captureWarnings()
      const server = await bound(Type)
      void server.serve(([text]) => JSON.parse(text))
      const start = performance.now()
      ;(await MockPeer.join(server, "DEALER")).write(many(500, message("", "{")))
      await until(() => server.stats.received === 500)
      await assertServes(server)
      assert.isAtMost(warnings.length, 10 * Math.ceil((performance.now() - start) / 1000))
    })

    it("cannot make the reply too large with its envelope", async () => {
      const server = await bound(Type)
      void server.serve(([text]) => (String(text) === "1" ? text : [text, text]))
      const envelope = new Array(65_534).fill("x")
      await connected(Dealer, server).send([...envelope, "", "body"])
      await until(() => server.stats.dropped === 1)
      await assertServes(server)
    })

    it("is no longer read from when it does not read its answers", async () => {
      const server = await bound(Type, {sendHighWaterMark: 10, receiveHighWaterMark: 10})
      void server.serve(async ([text]) => (String(text) === "1" ? text : Buffer.alloc(MiB / 8)))
      const before = memoryInUse()
      const peer = await MockPeer.join(server, "DEALER")
      peer.write(many(5000, message("", "large")))
      await until(() => server.stats.received > 10)
      // Until it stands still: each call by another client would give it a turn.
      const other = connected(Request, server)
      for (let seen = -Infinity; server.stats.received > seen + 20;) {
        seen = server.stats.received
        for (let i = 0; i < 20; i++) await other.request("1")
      }
      assert.isBelow(memoryInUse() - before, 32 * MiB)
      assert.equal(server.stats.dropped, 0)

      assert.equal(
        server.revoke(({socketType}) => socketType === "DEALER"),
        1,
      )
      const {received} = server.stats
      await until(() => server.stats.dropped >= 10)
      await other.request("1")
      assert.equal(server.stats.received, received + 1)
    })

    it("gets no more turns than any other by flooding", async () => {
      const [server, held] = [await bound(Type, {}, "inproc"), heldHandler()]
      void server.serve(held.handler, {concurrency: 1})
      const [flooder, modest] = [connected(Dealer, server), connected(Dealer, server)]
      for (let i = 0; i < 500; i++) await flooder.send(["", "flood"])
      await modest.send(["", "modest"])
      for (const number of [1, 2, 3]) (await held.nth(number)).answer()
      assert.include(
        held.calls.map(({text}) => text),
        "modest",
      )
    })
  })

describe("the requests of a client that is not read from", () => {
  /** The service is the one that connects, and so its queues outlast a connection. */
  async function stalled() {
    const client = await bound(Dealer, {receiveHighWaterMark: 1}, "ipc")
    const [server, stop] = [
      connected(Router, client, {sendHighWaterMark: 1}),
      new AbortController(),
    ]
    const serving = server.serve(() => Buffer.alloc(4 * MiB), stop)
    await Promise.all(numbers(20).map(number => client.send(number)))
    // In turn, so that the client's are looked at between these.
    await server.bind(freshEndpoint("inproc"))
    const other = connected(Dealer, server)
    await until(() => server.stats.received > 1)
    for (let i = 0; i < 5; i++) await other.request("").then(aFewTurns)
    other.close()
    assert.isBelow(server.stats.received, 25)
    return {server, stop: () => (stop.abort(), serving)}
  }

  it("can be received once serve has stopped", async () => {
    const {server, stop} = await stalled()
    await stop()
    await server.receive()
  })

  it("are discarded when it is revoked", async () => {
    const {server, stop} = await stalled()
    server.revoke(() => true)
    await stop()
    assert.isFalse(server.readable)
  })
})

describe("a flood of slow requests", () => {
  async function flooded(concurrency, bystanders) {
    const [server, held] = [await bound(Router, {}, "inproc"), heldHandler()]
    void server.serve(held.handler, {concurrency})
    const others = numbers(bystanders).map(() => connected(Dealer, server))
    const flooder = connected(Dealer, server)
    for (let i = 0; i < 500; i++) await flooder.send("flood")
    return {server, held, others, flooder}
  }

  it("leaves a place for each client that has nothing running", async () => {
    const {held, others} = await flooded(100, 2)
    await held.nth(98)
    await aFewTurns()
    assert.lengthOf(held.calls, 98)
    for (const [i, other] of others.entries()) {
      await other.send("modest")
      assert.equal((await held.nth(99 + i)).text, "modest")
    }
  })

  it("has nine tenths of the places, however many clients are idle", async () => {
    const {held} = await flooded(20, 10)
    await held.nth(18)
    await aFewTurns()
    assert.lengthOf(held.calls, 18)
  })

  it("has them all once the others have left", async () => {
    const {held, others} = await flooded(4, 1)
    await held.nth(3)
    others[0].close()
    await held.nth(4)
  })

  it("gives up the first place that is free to a client that comes later", async () => {
    const {server, held} = await flooded(4, 0)
    const {answer} = await held.nth(4)
    await connected(Dealer, server).send("late")
    answer()
    assert.equal((await held.nth(5)).text, "late")
  })

  it("shares the places evenly with another flood", async () => {
    const {server, held} = await flooded(4, 1)
    const rival = connected(Dealer, server)
    for (let i = 0; i < 500; i++) await rival.send("rival")
    for (let number = 1; number <= 40; number++) {
      ;(await held.nth(number)).answer()
      await aFewTurns()
    }
    assert.closeTo(held.calls.filter(({text}) => text === "rival").length, 20, 3)
  })

  it("cannot take the kept places by leaving", async () => {
    const [server, held] = [await bound(Router, {}, "inproc"), heldHandler()]
    void server.serve(held.handler, {concurrency: 4})
    connected(Dealer, server)
    for (let i = 0; i < 6; i++) {
      const flooder = connected(Dealer, server)
      await Promise.all([flooder.send("flood"), flooder.close()])
    }
    await held.nth(3)
    await aFewTurns()
    assert.lengthOf(held.calls, 3)
  })
})
