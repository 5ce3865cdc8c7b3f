import {assert} from "chai"
import {Dealer, Subscriber, XSubscriber} from "../../../src/index.js"
import {bound, connected, drain} from "../../support/sockets.js"

// Over inproc a Dealer can stand in for a publisher, and it filters nothing.
describe("a Subscriber", () => {
  it("neither shows nor gives a message whose topic it has cancelled", async () => {
    const publisher = await bound(Dealer, {}, "inproc")
    const subscriber = connected(Subscriber, publisher)
    subscriber.subscribe("a", "b", "c")
    for (const topic of "abc") await publisher.send(topic)
    subscriber.unsubscribe("a", "c")
    assert.equal(String(await subscriber.receive()), "b")
    assert.isFalse(subscriber.readable)
  })

  it("tells nobody of cancelling a topic that it does not have", async () => {
    const publisher = await bound(Dealer, {}, "inproc")
    connected(Subscriber, publisher).unsubscribe("a")
    assert.isEmpty(await drain(publisher))
  })
})

describe("an XSubscriber", () => {
  it("queues no message for a subscription", async () => {
    const subscriber = await bound(XSubscriber, {sendHighWaterMark: 1}, "inproc")
    const peer = connected(Dealer, subscriber, {receiveHighWaterMark: 1})
    for (const message of ["fills the peer", "fills the queue", "\x01a"])
      await subscriber.send(message)
    assert.deepEqual([peer.readable, subscriber.stats.dropped], [true, 0])
  })
})
