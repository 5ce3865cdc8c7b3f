import {assert} from "chai"
import {
  assertCode,
  bound,
  connected,
  echo,
  freshEndpoint,
  nextEvent,
  numbers,
  open,
  receiveMany,
  receiveText,
} from "../../test/support/sockets.js"
import {describeBoth} from "../support/libraries.js"

describeBoth("request and reply", zmq => {
  for (const transport of ["tcp", "ipc", "inproc"]) {
    it(`makes round trips over ${transport}`, async () => {
      const server = await bound(zmq.Reply, {}, transport)
      const client = connected(zmq.Request, server)
      for (const number of numbers(20)) {
        await client.send([number, "", "end"])
        await server.send(await server.receive())
        assert.deepEqual(await receiveText(client), [number, "", "end"])
      }
    })
  }

  for (const transport of ["ipc", "inproc"]) {
    it(`connects before the bind over ${transport}`, async () => {
      const endpoint = freshEndpoint(transport)
      await connected(zmq.Dealer, endpoint, {routingId: "early"}).send("hello")
      const router = open(zmq.Router)
      await router.bind(endpoint)
      assert.deepEqual(await receiveText(router), ["early", "hello"])
    })
  }

  it("refuses calls out of turn with EFSM", async () => {
    const timeouts = {sendTimeout: 0, receiveTimeout: 0}
    const server = await bound(zmq.Reply, timeouts, "inproc")
    const client = connected(zmq.Request, server, timeouts)
    const error = await assertCode(client.receive(), "EFSM")
    assert.include(error, {
      errno: 156384763,
      message: "Operation cannot be accomplished in current state",
    })
    await assertCode(server.send("unasked"), "EFSM")
    await client.send("one")
    assert.isFalse(client.writable)
    await assertCode(client.send("two"), "EFSM")
    await server.receive()
    await assertCode(server.receive(), "EFSM")
  })

  it("lets a receive wait for its turn", async () => {
    const server = await bound(zmq.Reply)
    void echo(server)
    const client = connected(zmq.Request, server)
    const reply = receiveText(client)
    await client.send("late")
    assert.deepEqual(await reply, ["late"])
  })

  it("keeps a Reply's envelope, and drops requests without one", async () => {
    const server = await bound(zmq.Reply, {}, "inproc")
    const dealer = connected(zmq.Dealer, server)
    await dealer.send("no delimiter")
    await dealer.send(["hop1", "hop2", "", "question"])
    assert.deepEqual(await receiveText(server), ["question"])
    await server.send("answer")
    assert.deepEqual(await receiveText(dealer), ["hop1", "hop2", "", "answer"])
  })

  it("takes only the newest reply when relaxed and correlated", async () => {
    const router = await bound(zmq.Router)
    const client = connected(zmq.Request, router, {relaxed: true, correlate: true})
    await client.send("old")
    await client.send("new")
    const requests = [await router.receive(), await router.receive()]
    assert.deepEqual(
      requests[0].map(frame => frame.length),
      [5, 4, 0, 3],
    )
    for (const request of requests) await router.send(request)
    // zeromq.js can wake for the stale reply, and then rejects with EAGAIN.
    assert.deepEqual(await receiveText(client).catch(() => receiveText(client)), ["new"])
  })
})

describeBoth("Router", zmq => {
  it("makes up an id of a zero and four bytes", async () => {
    const router = await bound(zmq.Router)
    await connected(zmq.Dealer, router).send("hello")
    const [id] = await router.receive()
    assert.deepEqual([id.length, id[0]], [5, 0])
  })

  it("drops what it cannot route, unless mandatory", async () => {
    const router = await bound(zmq.Router, {}, "inproc")
    const dealer = connected(zmq.Dealer, router, {routingId: "known", probeRouter: true})
    assert.deepEqual(await receiveText(router), ["known", ""])
    await router.send(["unknown", "lost"])
    router.mandatory = true
    const error = await assertCode(router.send(["unknown", "refused"]), "EHOSTUNREACH")
    assert.equal(error.message, "Host unreachable")
    await router.send(["known", "delivered"])
    assert.deepEqual(await receiveText(dealer), ["delivered"])
  })

  it("waits for its first peer when mandatory", async () => {
    await assertCode(
      open(zmq.Router, {mandatory: true, sendTimeout: 5}).send(["a", "b"]),
      "EHOSTUNREACH",
    )
    const dealer = await bound(zmq.Dealer, {routingId: "far"})
    await connected(zmq.Router, dealer, {mandatory: true}).send(["far", "hello"])
    assert.deepEqual(await receiveText(dealer), ["hello"])
  })

  it("addresses a peer by the id given to connect", async () => {
    const dealer = await bound(zmq.Dealer, {routingId: "own"})
    const router = open(zmq.Router, {mandatory: true})
    router.connect(dealer.lastEndpoint, {routingId: "given"})
    await router.send(["given", "hello"])
    await dealer.send(await dealer.receive())
    assert.deepEqual(await receiveText(router), ["given", "hello"])
  })

  it("hands an id over to the newer peer", async () => {
    const router = await bound(zmq.Router, {handover: true})
    const options = {routingId: "same", probeRouter: true, reconnectInterval: -1}
    connected(zmq.Dealer, router, options)
    await router.receive()
    const newer = connected(zmq.Dealer, router, options)
    await router.receive()
    await router.send(["same", "hello"])
    assert.deepEqual(await receiveText(newer), ["hello"])
  })
})

describeBoth("queues", zmq => {
  it("sends to each peer in turn", async () => {
    const pulls = [await bound(zmq.Pull), await bound(zmq.Pull), await bound(zmq.Pull)]
    const push = open(zmq.Push)
    for (const pull of pulls) push.connect(pull.lastEndpoint)
    for (const number of numbers(6)) await push.send(number)
    const received = await Promise.all(pulls.map(pull => receiveMany(pull, 2)))
    assert.deepEqual(received, [
      ["0", "3"],
      ["1", "4"],
      ["2", "5"],
    ])
  })

  it("receives from each peer in turn", async () => {
    const pull = await bound(zmq.Pull, {}, "inproc")
    for (const name of ["a", "b"]) {
      const push = connected(zmq.Push, pull)
      for (let i = 0; i < 3; i++) await push.send(name)
    }
    assert.match((await receiveMany(pull, 6)).join(""), /^(ababab|bababa)$/)
  })

  it("queues up to the high-water mark for a peer that is not there", async () => {
    const push = connected(zmq.Push, freshEndpoint("ipc"), {sendHighWaterMark: 3, sendTimeout: 0})
    for (const number of numbers(3)) await push.send(number)
    assert.isFalse(push.writable)
    const error = await assertCode(push.send("one too many"), "EAGAIN")
    assert.equal(error.message, "Operation was not possible or timed out")
  })

  it("adds the two high-water marks over inproc", async () => {
    const pull = await bound(zmq.Pull, {receiveHighWaterMark: 4}, "inproc")
    const push = connected(zmq.Push, pull, {sendHighWaterMark: 3, sendTimeout: 0})
    for (const number of numbers(7)) await push.send(number)
    await assertCode(push.send("one too many"), "EAGAIN")
    push.linger = 0
    push.close()
    assert.deepEqual(await receiveMany(pull, 7), numbers(7))
  })

  it("queues nothing for a missing peer when immediate", async () => {
    await assertCode(
      connected(zmq.Push, freshEndpoint("ipc"), {immediate: true, sendTimeout: 5}).send("x"),
      "EAGAIN",
    )
  })

  it("keeps only the newest message when conflating", async () => {
    const endpoint = freshEndpoint("ipc")
    const push = connected(zmq.Push, endpoint, {conflate: true})
    for (const number of numbers(5)) await push.send(number)
    const pull = open(zmq.Pull)
    await pull.bind(endpoint)
    assert.deepEqual(await receiveText(pull), ["4"])

    const source = await bound(zmq.Push, {}, "inproc")
    const latest = connected(zmq.Pull, source, {conflate: true})
    for (const number of numbers(5)) await source.send(number)
    assert.deepEqual(await receiveText(latest), ["4"])
  })

  it("connects a Dealer to one endpoint only once", async () => {
    const router = await bound(zmq.Router)
    const dealer = connected(zmq.Dealer, router)
    dealer.connect(router.lastEndpoint)
    for (const number of numbers(2)) await dealer.send(number)
    assert.deepEqual((await router.receive())[0], (await router.receive())[0])
  })
})

describeBoth("publish and subscribe", zmq => {
  async function pubSub(options = {}, subscriberOptions = {}) {
    const publisher = await bound(zmq.XPublisher, options)
    return [publisher, connected(zmq.Subscriber, publisher, subscriberOptions)]
  }

  it("filters by prefix, and delivers once however many match", async () => {
    const [publisher, subscriber] = await pubSub()
    subscriber.subscribe("fo", "foo", "bar")
    await receiveMany(publisher, 3)
    for (const topic of ["f", "food", "ba", "", "bar"]) await publisher.send([topic, "body"])
    assert.deepEqual(await receiveText(subscriber), ["food", "body"])
    assert.deepEqual(await receiveText(subscriber), ["bar", "body"])
  })

  it("counts subscriptions", async () => {
    const [publisher, subscriber] = await pubSub()
    subscriber.subscribe("a")
    await publisher.receive()
    subscriber.subscribe("a")
    subscriber.unsubscribe("a")
    subscriber.subscribe("mark")
    subscriber.unsubscribe("a")
    assert.deepEqual(await receiveMany(publisher, 2), ["\x01mark", "\x00a"])
  })

  for (const [verbosity, expected] of [
    [null, ["\x01a", "\x00a"]],
    ["allSubs", ["\x01a", "\x01a", "\x00a"]],
    ["allSubsUnsubs", ["\x01a", "\x01a", "\x00a", "\x00a"]],
  ] as any) {
    it(`reports subscriptions with verbosity ${verbosity}`, async () => {
      const publisher = await bound(zmq.XPublisher, {verbosity}, "inproc")
      const subscribers = [
        connected(zmq.Subscriber, publisher),
        connected(zmq.Subscriber, publisher),
      ]
      const heard = []
      for (const method of ["subscribe", "unsubscribe"])
        for (const subscriber of subscribers) {
          subscriber[method]("a")
          while (publisher.readable) heard.push(...(await receiveText(publisher)))
        }
      assert.deepEqual(heard, expected)
    })
  }

  it("cancels the subscriptions of a peer that leaves", async () => {
    const [publisher, subscriber] = await pubSub()
    subscriber.subscribe("a")
    await publisher.receive()
    subscriber.close()
    assert.deepEqual(await receiveText(publisher), ["\x00a"])
  })

  it("subscribes again after a reconnect", async () => {
    const first = await bound(zmq.XPublisher)
    const endpoint = first.lastEndpoint
    const subscriber = connected(zmq.Subscriber, first)
    const receiving = receiveText(subscriber)
    subscriber.subscribe("a", "b")
    await receiveMany(first, 2)
    const closed = nextEvent(subscriber, "connect:retry")
    first.close()
    await closed
    const second = open(zmq.XPublisher)
    await second.bind(endpoint)
    assert.sameMembers(await receiveMany(second, 2), ["\x01a", "\x01b"])
    await second.send("b")
    assert.deepEqual(await receiving, ["b"])
  })

  it("greets with welcomeMessage", async () => {
    const [publisher, subscriber] = await pubSub({welcomeMessage: "welcome"})
    subscriber.subscribe("w")
    await publisher.receive()
    assert.deepEqual(await receiveText(subscriber), ["welcome"])
  })

  it("inverts matching", async () => {
    const [publisher, subscriber] = await pubSub({invertMatching: true}, {invertMatching: true})
    subscriber.subscribe("skip")
    await publisher.receive()
    for (const topic of ["skip this", "take this"]) await publisher.send(topic)
    assert.deepEqual(await receiveText(subscriber), ["take this"])
  })

  it("leaves subscribing to the program when manual", async () => {
    const [publisher, subscriber] = await pubSub({manual: true})
    subscriber.subscribe("a")
    assert.deepEqual(await receiveText(publisher), ["\x01a"])
    publisher.setStringOption(6, "ab")
    for (const topic of ["aa", "ab"]) await publisher.send(topic)
    assert.deepEqual(await receiveText(subscriber), ["ab"])
  })

  it("drops at the high-water mark, or refuses with noDrop", async () => {
    const publisher = await bound(zmq.XPublisher, {sendHighWaterMark: 2}, "inproc")
    const subscriber = connected(zmq.Subscriber, publisher, {receiveHighWaterMark: 2})
    subscriber.subscribe()
    await publisher.receive()
    for (const number of numbers(4)) await publisher.send(number)
    publisher.noDrop = true
    await assertCode(publisher.send("refused"), "EAGAIN")
    publisher.noDrop = false
    await publisher.send("dropped")
    assert.deepEqual(await receiveMany(subscriber, 4), numbers(4))
    assert.isFalse(subscriber.readable)
  })

  it("passes an XSubscriber's other messages upstream, in order", async () => {
    const publisher = await bound(zmq.XPublisher, {}, "inproc")
    const subscriber = connected(zmq.XSubscriber, publisher)
    const messages = ["\x01a", "hello", "\x00a"]
    for (const message of messages) await subscriber.send(message)
    assert.deepEqual(await receiveMany(publisher, 3), messages)
  })
})
