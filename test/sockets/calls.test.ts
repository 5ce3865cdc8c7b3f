import {assert} from "chai"
import {getEventListeners} from "node:events"
import {
  Dealer,
  Pair,
  Proxy,
  Publisher,
  Pull,
  Push,
  Reply,
  Request,
  Router,
  Subscriber,
  XPublisher,
} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  echo,
  failureOf,
  freshEndpoint,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  until,
} from "../support/sockets.js"
import {frame} from "../support/wire.js"

describe("overlapping calls", () => {
  it("are served in call order", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull, {sendHighWaterMark: 1})
    const finished = []
    const receives = numbers(5000).map(() =>
      receiveText(pull).then(([text]) => (finished.push(text), text)),
    )
    await Promise.all(numbers(5000).map(number => push.send(number)))
    assert.deepEqual(await Promise.all(receives), numbers(5000))
    assert.deepEqual(finished, numbers(5000))
  })

  it("are refused past 100,000", async () => {
    const pull = open(Pull)
    const abort = new AbortController()
    const waiting = Array.from({length: 100_000}, () => pull.receive(abort).catch(() => undefined))
    await assertCode(pull.receive(), "EBUSY")
    assert.lengthOf(getEventListeners(abort.signal, "abort"), 1)
    abort.abort()
    await Promise.all(waiting)
    assert.isEmpty(getEventListeners(abort.signal, "abort"))
  })

  it("copy a small frame when they are made, even if they have to wait", async () => {
    const push = await bound(Push)
    const buffer = Buffer.from("before")
    const sending = push.send(buffer)
    buffer.write("after!")
    assert.deepEqual(await receiveText(connected(Pull, push)), ["before"])
    await sending
  })

  it("let the event loop turn, even when they never have to wait", async () => {
    const [publisher, pull] = [open(Publisher), open(Pull, {receiveTimeout: 0})]
    for (const call of [() => publisher.send("x"), () => pull.receive().catch(() => undefined)]) {
      const loop = {turned: false}
      setImmediate(() => (loop.turned = true))
      for (let i = 0; i < 1e7 && !loop.turned; i++) await call()
      assert.isTrue(loop.turned)
    }
  })

  it("let the event loop turn between the jobs of a busy worker", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const push = connected(Push, pull)
    for (const number of numbers(60)) await push.send(number)
    const turns = new Set()
    let turn = 0
    void until(() => ++turn < 0)
    for (let job = 0; job < 60; job++) {
      await pull.receive()
      turns.add(turn)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
    }
    assert.isAbove(turns.size, 12)
  })

  it("have a lone message out before the sender blocks its event loop", async () => {
    const pull = await bound(Pull)
    startProgram(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.waitForPeers()
      await push.send("out"); for (;;);`)
    assert.deepEqual(await receiveText(pull), ["out"])
  })
})

describe("frames", () => {
  it("can be any view of bytes", async () => {
    const pull = await bound(Pull)
    const {buffer} = new TextEncoder().encode("abcdef")
    const shared = new SharedArrayBuffer(1)
    await connected(Push, pull).send([
      new Uint16Array(buffer, 2, 1),
      new DataView(buffer, 4),
      shared,
      5n,
    ])
    assert.deepEqual(await receiveText(pull), ["cd", "ef", "\0", "5"])
  })

  for (const transport of ["tcp", "inproc"]) {
    it(`never change once received over ${transport}, nor affect later ones when changed`, async () => {
      const router = await bound(Router, AS_SERVER, transport)
      const dealer = connected(Dealer, router, {...AS_CLIENT, routingId: "id"})
      const kept = []
      for (let i = 0; i < 300; i++) {
        const body = Buffer.alloc(i * 97, i)
        await dealer.send(body)
        const [id, received] = await router.receive()
        assert.equal(String(id), "id")
        id.fill(0)
        body.fill(0xff)
        kept.push(received)
      }
      assert.isTrue(kept.every((body, i) => body.equals(Buffer.alloc(i * 97, i))))
    })
  }

  it("survive an attempt to transfer another that was read with them", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    peer.write(Buffer.concat([frame("x"), frame("y")]))
    const [first] = await pull.receive()
    // Node 20 copies it instead, and later versions refuse.
    await Promise.allSettled([(async () => structuredClone(first, {transfer: [first.buffer]}))()])
    assert.deepEqual(await receiveText(pull), ["y"])
  })

  it("cannot go the wrong way", async () => {
    await assertCode(open(Subscriber).send("x"), "ENOTSUP")
    await assertCode(open(Push).receive(), "ENOTSUP")
  })
})

describe("an abort", () => {
  it("rejects with its reason, and loses nothing", async () => {
    const [push, pull] = [await bound(Push), open(Pull)]
    const abort = new AbortController()
    const aborted = [push.send("never", abort), pull.receive(abort), push.waitForPeers(1, abort)]
    const [kept, wanted] = [push.send("kept"), receiveText(pull)]
    abort.abort("reason")
    for (const call of aborted) assert.equal(await failureOf(call), "reason")
    pull.connect(push.lastEndpoint)
    await kept
    assert.deepEqual(await wanted, ["kept"])
  })

  it("that has already happened stops a call that could finish", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const push = connected(Push, pull)
    const signal = AbortSignal.abort("early")
    assert.equal(await failureOf(push.send("never", {signal})), "early")
    await push.send("kept")
    assert.equal(await failureOf(pull.receive({signal})), "early")
    assert.deepEqual(await receiveText(pull), ["kept"])
    for (const options of [{signal: "soon"}, signal])
      assert.throws(() => pull.receive(options), TypeError)
  })
})

describe("request", () => {
  it("takes turns", async () => {
    const server = await bound(Reply)
    void echo(server)
    const client = connected(Request, server)
    const replies = await Promise.all(numbers(200).map(number => client.request(number)))
    assert.deepEqual(replies.map(String), numbers(200))
  })

  for (const transport of ["tcp", "inproc"])
    for (const clientBinds of [false, true]) {
      it(`recovers from a timeout, and ignores the late reply: ${transport}, client ${clientBinds ? "binds" : "connects"}`, async () => {
        const binder = await bound(clientBinds ? Request : Router, {}, transport)
        const dialer = connected(clientBinds ? Router : Request, binder)
        const [client, server] = clientBinds ? [binder, dialer] : [dialer, binder]
        await client.waitForPeers()
        client.receiveTimeout = 10
        await assertCode(client.request("first"), "EAGAIN")
        client.receiveTimeout = -1
        const second = client.request("second")
        const requests = [await server.receive(), await server.receive()]
        // The envelope stays the plain one wherever a new connection is enough.
        assert.lengthOf(requests[1], clientBinds ? 4 : 3)
        for (const request of requests) await server.send(request)
        assert.equal(String(await second), "second")
      })
    }

  for (const transport of ["tcp", "ipc"]) {
    it(`ignores a late reply that comes on a later connection, when it binds: ${transport}`, async () => {
      const client = await bound(Request, {receiveTimeout: 10}, transport)
      const server = connected(Reply, client)
      await client.waitForPeers()
      await assertCode(client.request("first"), "EAGAIN")
      const first = await server.receive()
      client.receiveTimeout = -1
      const returned = nextEvent(server, "disconnect").then(() => server.waitForPeers())
      client.peers[0].disconnect()
      await Promise.all([returned, client.waitForPeers()])
      const second = client.request("second")
      await server.send(first)
      void echo(server)
      assert.equal(String(await second), "second")
    })
  }

  it("ignores the late reply of a Dealer, which inproc lets it talk to", async () => {
    const server = await bound(Dealer, {}, "inproc")
    const client = connected(Request, server)
    await assertCode(client.request("first", {timeout: 1}), "EAGAIN")
    const second = client.request("second")
    for (const request of [await server.receive(), await server.receive()])
      await server.send(request)
    assert.equal(String(await second), "second")
  })

  it("never sends what was aborted while it was queued or waiting for its turn", async () => {
    const endpoint = freshEndpoint("ipc")
    const client = connected(Request, endpoint)
    const abort = new AbortController()
    const aborted = [client.request("queued", abort), client.request("waiting", abort)].map(
      failureOf,
    )
    const third = client.request("third")
    abort.abort()
    await Promise.all(aborted)
    const server = open(Reply)
    await server.bind(endpoint)
    void echo(server)
    assert.equal(String(await third), "third")
    assert.equal(server.stats.received, 1)
  })

  it("fails every waiting call on close", async () => {
    const client = connected(Request, freshEndpoint("ipc"), {linger: 0})
    const calls = numbers(3).map(number => assertCode(client.request(number), "EAGAIN"))
    client.close()
    await Promise.all(calls)
  })
})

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

describe("a burst from a Publisher", () => {
  it("gives way to a reader in the same thread, and loses nothing", async () => {
    const publisher = await bound(Publisher, {}, "inproc")
    const subscriber = connected(Subscriber, publisher)
    subscriber.subscribe()
    void (async () => {
      for await (const frames of subscriber) assert.lengthOf(frames, 1)
    })()
    for (let i = 0; i < 20_000; i++) await publisher.send("x")
    assert.equal(publisher.stats.dropped, 0)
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
    assert.deepEqual(subscriber.stats, {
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
    await push.shutdown()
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

describe("a peer for whom there is no place", () => {
  for (const [Server, Client, options, cause] of [
    [Pair, Pair, {}, /already has a peer/],
    [Router, Dealer, {routingId: "twin"}, /routing id/],
  ] as any) {
    it(`is turned away by a ${Server.name}, until the first has left`, async () => {
      const server = await bound(Server)
      const first = connected(Client, server, options)
      await server.waitForPeers()
      const refusal = nextFailure(server)
      const second = connected(Client, server, options)
      assert.match((await refusal).error.cause.message, cause)
      const route = options.routingId ? [options.routingId] : []
      await server.send([...route, "for the first"])
      assert.deepEqual(await receiveText(first), ["for the first"])
      first.close()
      await nextEvent(server, "handshake")
      await server.send([...route, "for the second"])
      assert.deepEqual(await receiveText(second), ["for the second"])
    })
  }

  it("cannot take over an id that the Router made up", async () => {
    const router = await bound(Router, {handover: true})
    connected(Dealer, router)
    await router.waitForPeers()
    const refusal = nextFailure(router)
    connected(Dealer, router, {routingId: router.peers[0].routingId})
    assert.equal((await refusal).error.code, "ECONNREFUSED")
  })
})

describe("a connect that loses its routing id to a handover", () => {
  for (const options of [undefined, {routingId: "service"}])
    for (const then of ["the other leaves", "its server restarts", "both"]) {
      it(`comes back when ${then}${options ? ", with a name of its own" : ""}`, async () => {
        let server = await bound(Dealer, {routingId: "service"}, "ipc")
        const endpoint = server.lastEndpoint
        const router = await bound(Router, {handover: true})
        const usurper = open(Dealer, {routingId: "service", reconnectInterval: -1})
        const front = router.lastEndpoint
        router.connect(endpoint, options)
        await router.waitForPeers()
        usurper.connect(front)
        await usurper.send("taken")
        assert.deepEqual(await receiveText(router), ["service", "taken"])

        if (then !== "its server restarts") await usurper.shutdown()
        if (then !== "the other leaves") {
          await server.shutdown()
          await (server = open(Dealer, {routingId: "service"})).bind(endpoint)
        }
        const isBack = () => router.peers.some(peer => peer.address === endpoint)
        await until(() => isBack() && server.peers.length === 1)
        while (!server.readable)
          await router.send(["service", "back"]).then(() => new Promise(setImmediate))
        assert.deepEqual(await receiveText(server), ["back"])
      })
    }
})

describe("a Proxy", () => {
  it("holds messages while it is paused", async () => {
    const proxy = new Proxy(await bound(Pull, {}, "inproc"), await bound(Push, {}, "inproc"))
    const [source, sink] = [
      connected(Push, proxy.frontEnd),
      connected(Pull, proxy.backEnd, {receiveTimeout: 20}),
    ]
    const running = proxy.run()
    proxy.pause()
    for (const number of numbers(3)) await source.send(number)
    await assertCode(sink.receive(), "EAGAIN")
    sink.receiveTimeout = -1
    proxy.resume()
    assert.deepEqual(await receiveMany(sink, 3), numbers(3))
    proxy.backEnd.close()
    await running
    assert.isTrue(proxy.frontEnd.closed)
  })

  it("joins a Reply to a Request", async () => {
    const worker = await bound(Reply)
    void echo(worker)
    const proxy = new Proxy(await bound(Reply), connected(Request, worker))
    const client = connected(Request, proxy.frontEnd)
    const running = proxy.run()
    const replies = await Promise.all(numbers(5).map(number => client.request(number)))
    assert.deepEqual(replies.map(String), numbers(5))
    proxy.terminate()
    await running
    await until(() => worker.peers.length === 0)
  })
})
