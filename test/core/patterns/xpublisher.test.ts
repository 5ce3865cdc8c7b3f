import {assert} from "chai"
import {Dealer, XPublisher} from "../../../src/index.js"
import {bound, connected, drain} from "../../support/sockets.js"

/** Over inproc a Dealer can stand in for a subscriber, and it filters nothing. */
async function withPeers(options, ...names) {
  const publisher = await bound(XPublisher, options, "inproc")
  return [publisher, ...names.map(routingId => connected(Dealer, publisher, {routingId}))]
}

const ZMQ_SUBSCRIBE = 6
const grant = (publisher, topic) => publisher.setStringOption(ZMQ_SUBSCRIBE, topic)
const named = prefix => peer => String(peer.routingId).startsWith(prefix)

describe("an XPublisher", () => {
  it("passes on only the first subscription to a topic, and the last cancellation", async () => {
    const [publisher, a, b] = await withPeers({}, "a", "b")
    for (const message of ["\x01t", "\x00t"]) for (const peer of [a, b]) await peer.send(message)
    assert.deepEqual(await drain(publisher), ["\x01t", "\x00t"])
  })

  it("passes on even a repeat or an empty cancellation under allSubsUnsubs", async () => {
    const [publisher, a, b] = await withPeers({verbosity: "allSubsUnsubs"}, "a", "b")
    await a.send("\x01t")
    await b.send("\x00t")
    assert.deepEqual(await drain(publisher), ["\x01t", "\x00t"])
  })

  it("grants nothing unless it is manual, and has heard from somebody", async () => {
    const [automatic, first] = await withPeers({}, "a")
    await first.send("\x01t")
    await automatic.receive()
    const [manual, second] = await withPeers({manual: true}, "b")
    for (const publisher of [automatic, manual]) {
      grant(publisher, "secret")
      await publisher.send("secret")
    }
    assert.deepEqual([await drain(first), await drain(second)], [[], []])
  })

  it("under manual, cancels what a departed peer had asked for, and not what it was granted", async () => {
    const [publisher, peer] = await withPeers({manual: true}, "a")
    await peer.send("\x01asked")
    await publisher.receive()
    grant(publisher, "granted")
    await peer.shutdown()
    assert.deepEqual(await drain(publisher), ["\x00asked"])
  })
})

describe("an XPublisher that revokes peers", () => {
  it("keeps the unread notices of the others as they are", async () => {
    const [publisher, good] = await withPeers({}, "good", "bad")
    for (const message of ["\x01t", "\x00t"]) await good.send(message)
    publisher.revoke(named("bad"))
    assert.deepEqual(await drain(publisher), ["\x01t", "\x00t"])
  })

  it("still tells of the end of a topic that the program knows", async () => {
    const [publisher, bad] = await withPeers({}, "bad")
    await bad.send("\x01t")
    await publisher.receive()
    await bad.send("\x00t")
    publisher.revoke(named("bad"))
    assert.deepEqual(await drain(publisher), ["\x00t"])
  })

  it("never tells of a topic that only they had", async () => {
    const [publisher, ...peers] = await withPeers({}, "bad 1", "bad 2")
    for (const peer of peers) await peer.send("\x01t")
    publisher.revoke(named("bad"))
    assert.isEmpty(await drain(publisher))
  })

  for (const verbosity of [null, "allSubsUnsubs"]) {
    it(`tells once of a topic that another has too, with verbosity ${verbosity}`, async () => {
      const [publisher, ...peers] = await withPeers({verbosity}, "bad", "good")
      for (const peer of peers) await peer.send("\x01t")
      publisher.revoke(named("bad"))
      assert.deepEqual(await drain(publisher), ["\x01t"])
    })
  }
})
