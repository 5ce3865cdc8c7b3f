import {assert} from "chai"
import {Dealer, Publisher, XPublisher} from "../../../src/index.js"
import {aFewTurns} from "../../support/services.js"
import {bound, captureWarnings, connected, drain, MiB} from "../../support/sockets.js"

/** Over inproc a Dealer can stand in for a subscriber, and it filters nothing. */
async function publishing(Type, options, ...messages) {
  const publisher = await bound(Type, options, "inproc")
  const peer = connected(Dealer, publisher)
  for (const message of messages) await peer.send(message)
  return {publisher, peer}
}

/** There is room for three. */
const [TIGHT, TOO_MANY] = [{maxPeerMemory: 1000}, [..."abcd"].map(topic => `\x01${topic}`)]

describe("a Publisher", () => {
  it("takes no other message for a cancellation", async () => {
    const {publisher, peer} = await publishing(Publisher, {}, "\x01", "\x02", "")
    await publisher.send("news")
    assert.deepEqual(await drain(peer), ["news"])
  })

  it("still honours what did fit, under invertMatching, for a peer with too many subscriptions", async () => {
    captureWarnings()
    const {publisher, peer} = await publishing(
      Publisher,
      {...TIGHT, invertMatching: true},
      ...TOO_MANY,
    )
    for (const topic of ["a", "z"]) await publisher.send(topic)
    assert.deepEqual(await drain(peer), ["z"])
  })

  it("reports a peer's excess once, however often it comes back", async () => {
    const {publisher, peer} = await publishing(Publisher, TIGHT)
    const reports = []
    publisher.events.on("accept:error", event => reports.push(event))
    for (const message of [...TOO_MANY, "\x00d", "\x01d"]) await peer.send(message)
    await aFewTurns()
    assert.lengthOf(reports, 1)
  })

  it("has room for 64 MiB of one peer's subscriptions", async () => {
    const topics = [..."ab"].map(letter => Buffer.alloc(33 * MiB, letter).fill(1, 0, 1))
    const {publisher, peer} = await publishing(Publisher, {}, ...topics)
    await publisher.send("unasked for")
    assert.deepEqual(await drain(peer), ["unasked for"])
  })

  it("does not take a topic that would pass maxPeerMemory as a command", async () => {
    const {publisher} = await publishing(XPublisher, TIGHT, "\x01".padEnd(730, "a"))
    assert.deepEqual(await drain(publisher), ["\x01"])
  })

  it("stops asking for everything when a peer with too many subscriptions leaves", async () => {
    const {publisher, peer} = await publishing(XPublisher, TIGHT, ...TOO_MANY)
    assert.include(await drain(publisher), "\x01")
    await peer.shutdown()
    assert.sameMembers(await drain(publisher), ["\x00a", "\x00b", "\x00c", "\x00"])
  })
})
