import {assert} from "chai"
import {Context, Publisher, Subscriber, XPublisher} from "../../src/index.js"
import {IoThread} from "../../src/connections/background/io-thread.js"
import {coreOf} from "../../src/sockets/internal/core-access.js"
import {afterTest} from "../support/cleanup.js"
import {MockPeer} from "../support/mock-peer.js"
import {bound, connected, open} from "../support/sockets.js"
import {command} from "../support/wire.js"

const context = new Context({background: false})

/** Counts the calls of a method until the test ends. */
function count(holder, name) {
  const real = holder[name]
  const calls = {count: 0}
  holder[name] = function (...given) {
    calls.count++
    return real.apply(this, given)
  }
  afterTest(() => (holder[name] = real))
  return calls
}

describe("work that must not grow with all the rest", () => {
  it("is a connect or a disconnect, among many endpoints", () => {
    const subscriber = open(Subscriber, {context})
    const names = Array.from({length: 300}, (_, i) => `inproc://growth-${i}`)
    const searches = count(RegExp.prototype, "test")
    for (const name of names) subscriber.connect(name)
    for (const name of names) subscriber.disconnect(name)
    assert.isBelow(searches.count, 50 * names.length)
  })

  it("is a message, while many wait for subscribers", async () => {
    const publisher = await bound(XPublisher, {context})
    const waits = Array.from({length: 100}, (_, i) => publisher.waitForSubscriber(`${i}.`))
    const peer = await MockPeer.join(publisher, "XSUB")
    const matches = count(coreOf(publisher).pattern, "recipients")
    for (let i = 0; i < 50; i++) {
      peer.write(Buffer.from("\0\x02hi", "latin1"))
      await publisher.receive()
    }
    assert.isAtMost(matches.count, 100)
    peer.write(command("SUBSCRIBE"))
    await Promise.all(waits)
  })

  it("is a subscriber's disconnect, while others' subscriptions are unread", async () => {
    const publisher = await bound(XPublisher, {context})
    connected(Subscriber, publisher).subscribe("a")
    await publisher.waitForSubscriber("a")
    const {pattern, registry} = coreOf(publisher)
    const [pipe] = registry.pipes
    const other = connected(Subscriber, publisher)
    for (let i = 0; i <= 500; i++) other.subscribe(`${i}.`)
    await publisher.waitForSubscriber("500.")
    let looks = 0
    pattern.discardUnread(sender => (looks++, sender.pipe === pipe), pipe)
    assert.isBelow(looks, 5)
    assert.equal(String(await publisher.receive()), "\x010.")
  })

  it("is a send that replaces one of a full queue's topics on the I/O thread", async () => {
    const options = {context: new Context({background: true}), sendHighWaterMark: 100}
    const publisher = await bound(Publisher, {...options, conflate: "topic"})
    ;(await MockPeer.join(publisher, "SUB")).write(command("SUBSCRIBE"))
    await publisher.waitForSubscriber("")
    const send = async total => {
      for (let i = 0; i < total; i++) await publisher.send([`${i % 100}`, Buffer.alloc(10_000)])
    }
    await send(5000)
    const waits = count(IoThread.prototype, "askSync")
    await send(2000)
    assert.isBelow(waits.count, 400)
  })
})
