import {assert} from "chai"
import {setTimeout as sleep} from "node:timers/promises"
import {
  Dealer,
  Proxy,
  Publisher,
  Pull,
  Push,
  Reply,
  Request,
  Router,
  Subscriber,
  XPublisher,
  XSubscriber,
} from "../../src/index.js"
import {afterTest} from "../support/cleanup.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  bound,
  connected,
  echo,
  MiB,
  nextEvent,
  numbers,
  receiveMany,
  receiveText,
  until,
} from "../support/sockets.js"
import {command, message} from "../support/wire.js"
import {emptyFrames} from "../support/limits.js"

/** The test fails if the Proxy ends by itself. */
function run(frontEnd, backEnd) {
  const proxy = new Proxy(frontEnd, backEnd)
  const running = proxy.run()
  running.catch(() => undefined)
  afterTest(async () => {
    assert.isFalse(frontEnd.closed, "the Proxy has ended")
    frontEnd.linger = backEnd.linger = 0
    proxy.terminate()
    await running
  })
  return proxy
}

async function echoing() {
  const worker = await bound(Reply)
  void echo(worker)
  return worker
}

describe("no message ends a Proxy:", () => {
  it("one that its routing id takes past the limit", async () => {
    const {frontEnd, backEnd} = run(await bound(Router), connected(Dealer, await echoing()))
    const client = connected(Dealer, frontEnd)
    await client.send(emptyFrames(65_536))
    await client.send(["", "next"])
    assert.deepEqual(await receiveText(client), ["", "next"])
    assert.equal(backEnd.stats.dropped, 1)
  })

  it("one that a Request's envelope takes past it", async () => {
    const {frontEnd, backEnd} = run(
      await bound(Reply),
      connected(Request, await echoing(), {correlate: true}),
    )
    const client = connected(Dealer, frontEnd)
    await client.send(emptyFrames(65_536))
    await client.send(["", "next"])
    assert.deepEqual(await receiveText(client), ["", "next"])
    assert.equal(backEnd.stats.dropped, 1)
  })

  it("one for a client that a mandatory Router has lost, or that leaves without reading", async () => {
    const router = await bound(Router, {mandatory: true, sendHighWaterMark: 2})
    const source = connected(Push, run(await bound(Pull), router).frontEnd)
    await source.send(["gone", "lost"])
    const deaf = await MockPeer.join(router, "DEALER", {properties: {Identity: "deaf"}})
    const client = connected(Dealer, router, {routingId: "good"})
    await router.waitForPeers(2)
    for (let i = 0; i < 40; i++) await source.send(["deaf", Buffer.alloc(MiB)])
    await source.send(["good", "hello"])
    deaf.stream.destroy()
    assert.deepEqual(await receiveText(client), ["hello"])
    assert.isAbove(router.stats.dropped, 10)
  })

  it("one for a mandatory Router's client that pauses, which waits", async () => {
    const router = await bound(Router, {mandatory: true, sendHighWaterMark: 2}, "inproc")
    const client = connected(Dealer, router, {routingId: "slow", receiveHighWaterMark: 2})
    const source = connected(Push, run(await bound(Pull, {}, "inproc"), router).frontEnd)
    for (const number of numbers(50)) await source.send(["slow", number])
    await sleep(1200)
    assert.equal(router.stats.dropped, 0)
    assert.deepEqual(await receiveMany(client, 50), numbers(50))
  })

  it("one for a full noDrop Publisher, which waits", async () => {
    const publisher = await bound(Publisher, {noDrop: true, sendHighWaterMark: 2}, "inproc")
    const subscriber = connected(Subscriber, publisher, {receiveHighWaterMark: 2})
    subscriber.subscribe()
    const {frontEnd} = run(await bound(Pull, {}, "inproc"), publisher)
    const source = connected(Push, frontEnd)
    for (const number of numbers(50)) await source.send(number)
    await until(() => frontEnd.stats.received > 4)
    assert.deepEqual(await receiveMany(subscriber, 50), numbers(50))
  })
})

describe("subscriptions through a Proxy", () => {
  async function broker(Upstream: any = Publisher, options = {}, atFront = {}) {
    const publisher = await bound(Upstream, options)
    const proxy = run(connected(XSubscriber, publisher), await bound(XPublisher, atFront))
    const honest = connected(Subscriber, proxy.backEnd)
    honest.subscribe("news")
    await publisher.waitForSubscriber("news")
    const [upstreamPeer] = publisher.peers
    const assertServed = async () => {
      for (const topic of ["other", "news"]) await publisher.send(topic)
      assert.deepEqual(await receiveText(honest), ["news"])
      assert.deepEqual([...publisher.peers], [upstreamPeer])
    }
    return {publisher, proxy, assertServed}
  }

  it("cut nobody off when together they pass the limit upstream", async () => {
    const {publisher, proxy, assertServed} = await broker()
    const reported = nextEvent(publisher, "accept:error")
    for (const letter of "abc") {
      const greedy = await MockPeer.join(proxy.backEnd, "SUB")
      greedy.write(command("SUBSCRIBE", Buffer.alloc(64 * MiB - 300, letter)))
    }
    const {error, peer} = await reported
    assert.match(error.cause.message, /subscriptions.*every message/)
    assert.equal(peer.socketType, "XSUB")
    await until(() => proxy.frontEnd.stats.sent === 4)
    await assertServed()
  })

  it("are filtered again once they are back within it, and an XPublisher passes on both changes", async () => {
    const {publisher, proxy, assertServed} = await broker(XPublisher, {maxPeerMemory: 5000})
    const greedy = connected(Subscriber, proxy.backEnd)
    greedy.subscribe(...numbers(40).map(number => `topic ${number}.`))
    while (String(await publisher.receive()) !== "\x01");
    await publisher.waitForSubscriber("anything")
    await assertServed()
    greedy.close()
    while (String(await publisher.receive()) !== "\x00");
    const abort = new AbortController()
    const unwanted = publisher.waitForSubscriber("anything", abort).catch(() => "nobody")
    abort.abort()
    assert.equal(await unwanted, "nobody")
    await assertServed()
  })

  it("cannot be cancelled by another peer, from the second frame of a message", async () => {
    const {publisher, proxy, assertServed} = await broker()
    ;(await MockPeer.join(proxy.backEnd, "XSUB")).write(
      message("\x01a", "\x00news"),
      message("\x01marker"),
    )
    await publisher.waitForSubscriber("marker")
    await assertServed()
  })

  it("get past messages that an XPublisher upstream never reads", async () => {
    const {publisher, proxy, assertServed} = await broker(XPublisher, {
      receiveHighWaterMark: 5,
      maxPeerMemory: 20_000,
    })
    const chatty = connected(XSubscriber, proxy.backEnd)
    await chatty.waitForPeers()
    for (const number of numbers(300)) await chatty.send(`hello ${number}`)
    await until(() => publisher.stats.dropped > 100)
    await chatty.send("\x01marker")
    await publisher.waitForSubscriber("marker")
    await assertServed()
  })

  it("fit upstream under the same limit, in whichever form they came", async () => {
    const limit = {maxMessageSize: 16_384}
    const {publisher, proxy, assertServed} = await broker(Publisher, limit, limit)
    const topic = "t".repeat(16_383)
    ;(await MockPeer.join(proxy.backEnd, "XSUB")).write(message(`\x01${topic}`))
    await publisher.waitForSubscriber(topic)
    await assertServed()
  })

  it("are not disturbed by a message that is too large for the Publisher", async () => {
    const {publisher, proxy, assertServed} = await broker()
    const greedy = connected(XSubscriber, proxy.backEnd)
    await greedy.send(Buffer.alloc(65 * MiB, "x"))
    await until(() => proxy.frontEnd.stats.sent === 2)
    await greedy.send("\x01marker")
    await publisher.waitForSubscriber("marker")
    await assertServed()
  })
})
