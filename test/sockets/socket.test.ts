import {assert} from "chai"
import {
  Dealer,
  Publisher,
  Pull,
  Push,
  Reply,
  Request,
  Router,
  Subscriber,
  XPublisher,
} from "../../src/index.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  assertCode,
  bound,
  connected,
  failureOf,
  freshEndpoint,
  nextEvent,
  numbers,
  open,
  receiveMany,
  receiveText,
} from "../support/sockets.js"
import {frame} from "../support/wire.js"

describe("waiting for peers", () => {
  it("ends when enough have completed their handshake", async () => {
    const router = await bound(Router)
    await MockPeer.dial(router)
    connected(Dealer, router)
    connected(Dealer, router)
    await router.waitForPeers(2)
    assert.deepEqual(
      router.peers.map(peer => peer.socketType),
      ["DEALER", "DEALER"],
    )
    const more = assertCode(router.waitForPeers(3), "EBADF")
    router.close()
    await more
  })

  for (const Type of [Publisher, XPublisher]) {
    it(`ends for a ${Type.name} when someone would receive the topic`, async () => {
      const publisher = await bound(Type)
      const subscriber = connected(Subscriber, publisher)
      subscriber.subscribe("sport", "news.")
      await publisher.waitForSubscriber("news.uk")
      await publisher.send("news.uk")
      assert.deepEqual(await receiveText(subscriber), ["news.uk"])
      const error = await failureOf(
        publisher.waitForSubscriber("news", {signal: AbortSignal.timeout(5)}),
      )
      assert.equal(error.name, "TimeoutError")
    })
  }

  it("sees a 3.0 peer's subscription", async () => {
    const publisher = await bound(Publisher)
    const peer = await MockPeer.join(publisher, "SUB", {minor: 0})
    peer.write(frame("\x01old"))
    await publisher.waitForSubscriber("old")
    for (const topic of ["new", "older"]) await publisher.send(topic)
    assert.equal(String((await peer.readFrame()).body), "older")
  })
})

describe("shutdown", () => {
  it("resolves with the messages delivered and the port free", async () => {
    const push = await bound(Push)
    const endpoint = push.lastEndpoint
    const pull = connected(Pull, push, {reconnectInterval: -1})
    for (const number of numbers(100)) await push.send(number)
    await push[Symbol.asyncDispose]()
    await open(Push).bind(endpoint)
    assert.deepEqual(await receiveMany(pull, 100), numbers(100))
    pull[Symbol.dispose]()
    assert.isTrue(pull.closed)
  })

  it("can be given up on, while the lingering goes on", async () => {
    const endpoint = freshEndpoint("ipc")
    const push = connected(Push, endpoint)
    await push.send("late")
    assert.equal(
      (await failureOf(push.shutdown({signal: AbortSignal.timeout(5)}))).name,
      "TimeoutError",
    )
    const pull = open(Pull)
    await pull.bind(endpoint)
    await push.shutdown()
    assert.deepEqual(await receiveText(pull), ["late"])
  })
})

describe("stats", () => {
  it("count what a Publisher drops at the high-water mark", async () => {
    const publisher = await bound(Publisher, {sendHighWaterMark: 10})
    const subscriber = connected(Subscriber, publisher, {receiveHighWaterMark: 10})
    subscriber.subscribe()
    await publisher.waitForSubscriber("")
    while (publisher.stats.dropped < 100) await publisher.send(Buffer.alloc(5000))
    const {sent, dropped} = publisher.stats
    await receiveMany(subscriber, sent - dropped)
    await publisher.send("last")
    assert.deepEqual(await receiveText(subscriber), ["last"])
    assert.include(subscriber.stats, {
      sent: 0,
      received: sent - dropped + 1,
      dropped: 0,
      handshakeFailures: 0,
    })
  })

  it("count unknown routes, conflation, linger and what is unread at a close", async () => {
    const router = open(Router)
    await router.send(["nobody", "lost"])
    assert.include(router.stats, {sent: 1, dropped: 1})

    const push = connected(Push, freshEndpoint("ipc"), {conflate: true, linger: 5})
    for (const number of numbers(3)) await push.send(number)
    assert.equal(push.stats.dropped, 2)
    await assertCode(push.shutdown(), "EAGAIN")
    assert.include(push.stats, {sent: 3, dropped: 3})

    const pull = await bound(Pull, {}, "inproc")
    await connected(Push, pull).send("unread")
    pull.close()
    assert.equal(pull.stats.dropped, 1)
  })

  it("count a reply to a client that has gone", async () => {
    const server = await bound(Reply)
    const client = connected(Request, server)
    await client.send("question")
    await server.receive()
    const gone = nextEvent(server, "disconnect")
    client.close()
    await gone
    await server.send("answer")
    assert.include(server.stats, {received: 1, sent: 1, dropped: 1})
  })
})
