import {assert} from "chai"
import {Dealer, XPublisher} from "../../../../src/index.js"
import {bound, connected, drain, MiB, numbers} from "../../../support/sockets.js"

/** Its budget holds three notices of a short topic. Over inproc, a Dealer can say anything to it. */
async function tight(options = {}) {
  const publisher = await bound(XPublisher, {maxPeerMemory: 1000, ...options}, "inproc")
  const peer = connected(Dealer, publisher)
  const say = async (...messages) => {
    for (const message of messages) await peer.send(message)
  }
  return {publisher, say}
}

describe("what an XPublisher has yet to read", () => {
  it("gives its room back as it is read", async () => {
    const {publisher, say} = await tight()
    for (let i = 0; i < 5; i++) {
      await say("\x01a", "\x00a")
      assert.deepEqual(await drain(publisher), ["\x01a", "\x00a"])
    }
  })

  it("keeps a topic's notices in order when room comes back between them", async () => {
    const {publisher, say} = await tight()
    await say("\x01a", "\x00a", "\x01b", "\x01c")
    await publisher.receive()
    await say("\x00c")
    assert.deepEqual(await drain(publisher), ["\x00a", "\x01b"])
  })

  for (const [what, options, message] of [
    ["repeats of a subscription", {verbosity: "allSubs"}, () => "\x01a"],
    ["repeats under allSubsUnsubs", {verbosity: "allSubsUnsubs"}, () => "\x01a"],
    ["cancellations of nothing", {}, number => `\x00${number}`],
    ["requests under manual", {manual: true}, number => `${number % 2 ? "\x00" : "\x01"}a`],
  ] as any) {
    it(`holds no ${what} past the budget`, async () => {
      const {publisher, say} = await tight(options)
      await say(...numbers(10).map(message))
      assert.deepEqual([(await drain(publisher)).length, publisher.stats.dropped], [3, 7])
    })
  }

  it("loses a revoked peer's messages, and keeps the others in order", async () => {
    const publisher = await bound(XPublisher, {}, "inproc")
    const [good, bad] = ["good", "bad"].map(routingId => connected(Dealer, publisher, {routingId}))
    for (const number of numbers(3)) for (const peer of [good, bad]) await peer.send(number)
    publisher.revoke(({routingId}) => String(routingId) === "bad")
    assert.deepEqual(await drain(publisher), numbers(3))
  })

  it("keeps the messages of peers that have left, up to 256 MiB in all", async () => {
    const publisher = await bound(XPublisher, {}, "inproc")
    const body = Buffer.alloc(60 * MiB)
    for (const number of numbers(5)) {
      const peer = connected(Dealer, publisher)
      await peer.send([number, body])
      await peer.shutdown()
    }
    const kept = []
    while (publisher.readable) kept.push(String((await publisher.receive())[0]))
    assert.deepEqual(kept, numbers(4))
  })

  it("holds 128 MiB of notices, from however many peers", async () => {
    const publisher = await bound(XPublisher, {}, "inproc")
    const cancellation = Buffer.alloc(50 * MiB)
    for (let i = 0; i < 3; i++) await connected(Dealer, publisher).send(cancellation)
    assert.equal(publisher.stats.dropped, 1)
  })
})
