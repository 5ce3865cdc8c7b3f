import {assert} from "chai"
import {Publisher, XPublisher} from "../../../../src/index.js"
import {MockPeer, sendAndSettle} from "../../../support/mock-peer.js"
import {bound, drain, memoryInUse, MiB, numbers} from "../../../support/sockets.js"
import {command} from "../../../support/wire.js"

describe("a cancellation", () => {
  it("of another peer's topic earns no room, and is not passed on", async () => {
    const publisher = await bound(XPublisher, {maxPeerMemory: 1000, verbosity: "allSubs"})
    const [owner, other] = [
      await MockPeer.join(publisher, "SUB"),
      await MockPeer.join(publisher, "SUB"),
    ]
    await sendAndSettle(owner, command("SUBSCRIBE", "a"))
    await sendAndSettle(other, ...numbers(5).map(() => command("CANCEL", "a")))
    assert.deepEqual([publisher.stats.dropped, await drain(publisher)], [0, ["\x01a"]])
    // Three fit. The fourth is past the limit, which shows as a subscription to everything.
    for (const [topic, notice] of [..."bcde"].map(t => [t, t === "e" ? "\x01" : `\x01${t}`])) {
      other.write(command("SUBSCRIBE", topic))
      assert.equal(String(await publisher.receive()), notice)
    }
  })

  it("frees the topic's memory", async () => {
    const publisher = await bound(Publisher)
    const peer = await MockPeer.join(publisher, "SUB")
    const before = memoryInUse()
    for (const number of numbers(100)) {
      const topic = number.padEnd(100_000)
      await sendAndSettle(peer, command("SUBSCRIBE", topic), command("CANCEL", topic))
    }
    assert.isBelow(memoryInUse() - before, 5 * MiB)
  })
})
