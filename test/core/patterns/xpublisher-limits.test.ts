import {assert} from "chai"
import {Subscriber, XPublisher} from "../../../src/index.js"
import {bound, connected, nextEvent, numbers, receiveText} from "../../support/sockets.js"

describe("an XPublisher", () => {
  it("that is behind with its notices still ends up with the right topics", async () => {
    const publisher = await bound(XPublisher, {maxPeerMemory: 10_000})
    const subscriber = connected(Subscriber, publisher)
    await subscriber.waitForPeers()
    for (const number of numbers(500)) {
      subscriber.subscribe(`${number}.`)
      if (number !== "400") subscriber.unsubscribe(`${number}.`)
    }
    subscriber.subscribe("last")
    await publisher.waitForSubscriber("last")
    const topics = new Set()
    while (publisher.readable) {
      const [notice] = await receiveText(publisher)
      topics[notice[0] === "\x01" ? "add" : "delete"](notice.slice(1))
    }
    assert.deepEqual([...topics], ["400.", "last"])
    assert.isAbove(publisher.stats.dropped, 900)
  })

  it("with manual grants nothing to a peer for passing the limit", async () => {
    const publisher = await bound(XPublisher, {manual: true, maxPeerMemory: 1000})
    const reported = nextEvent(publisher, "accept:error")
    connected(Subscriber, publisher).subscribe(...numbers(10))
    assert.match((await reported).error.cause.message, /ignored/)
    const abort = new AbortController()
    const unwanted = publisher.waitForSubscriber("9", abort).catch(() => "nobody")
    abort.abort()
    assert.equal(await unwanted, "nobody")
  })
})
