import {assert} from "chai"
import {Client, Gather, Scatter, Server} from "../../../src/draft.js"
import * as zmq from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {MockPeer, mockServer} from "../../support/mock-peer.js"
import {aborted, causeOf, EXTENDED, heldHandler, isPending} from "../../support/services.js"
import {
  assertCode,
  bound,
  connected,
  echo,
  failureOf,
  freshEndpoint,
  numbers,
  open,
  receiveText,
  SECURITY,
  until,
} from "../../support/sockets.js"
import {command, message, named, ready} from "../../support/wire.js"

const {Dealer, Pair, Publisher, Pull, Push, Reply, Request, Router, Subscriber} = zmq
const PATIENT = {timeout: -1}
const turn = () => new Promise(setImmediate)

describe("a rolling restart", () => {
  for (const transport of ["tcp", "ipc", "inproc", "ws"])
    for (const mechanism of transport === "inproc" ? ["NULL"] : ["NULL", "CURVE"])
      for (const [Caller, Service] of [
        [Dealer, Router],
        [Request, Reply],
      ] as any)
        it(`fails and repeats no call: ${Caller.name} over ${transport}, under ${mechanism}`, async () => {
          const [asServer, asClient] = SECURITY[mechanism]
          const handled = []
          const start = async endpoint => {
            const server = open(Service, asServer)
            await server.bind(endpoint)
            void server.serve(async ([body]) => (handled.push(String(body)), await turn(), body))
            return server
          }
          const fresh = () => (transport === "ws" ? "ws://127.0.0.1:*/" : freshEndpoint(transport))
          const servers = [await start(fresh()), await start(fresh())]
          const client = connected(Caller, servers[0], asClient)
          client.connect(servers[1].lastEndpoint)
          let [count, isOver] = [0, false]
          const callers = numbers(10).map(async () => {
            while (!isOver) {
              const body = String(count++)
              assert.equal(String(await client.request(body)), body)
            }
          })
          for (const i of [0, 1, 0, 1]) {
            const {lastEndpoint} = servers[i]
            await Promise.race([until(() => servers[i].stats.received > 20), ...callers])
            await servers[i].drain(PATIENT)
            servers[i] = await start(lastEndpoint)
          }
          isOver = true
          await Promise.all(callers)
          assert.sameMembers(handled, numbers(count))
        })
})

describe("drain", () => {
  it("frees the port at once, answers what is running, and then ends serve", async () => {
    const router = await bound(Router, {linger: 0})
    const {handler, nth} = heldHandler()
    const serving = router.serve(handler)
    const call = connected(Dealer, router).request("a")
    const running = await nth(1)
    const {lastEndpoint} = router
    const draining = router.drain(PATIENT)
    await open(Router).bind(lastEndpoint)
    assert.isTrue(await isPending(draining))
    running.answer(Buffer.alloc(8_000_000))
    assert.lengthOf((await call)[0], 8_000_000)
    await Promise.all([draining, serving])
    assert.isTrue(router.closed)
  })

  for (const options of [{}, {routingId: "me"}])
    it(`has a client dial again while its old calls are answered: ${JSON.stringify(options)}`, async () => {
      const old = await bound(Router)
      const {handler, nth} = heldHandler()
      void old.serve(handler)
      const dealer = connected(Dealer, old, options)
      const slow = dealer.request("slow")
      await nth(1)
      const next = open(Router)
      const {lastEndpoint} = old
      const draining = old.drain(PATIENT)
      await next.bind(lastEndpoint)
      void next.serve(() => "new")
      await dealer.waitForPeers(2)
      for (let i = 0; i < 3; i++) assert.equal(String(await dealer.request("a")), "new")
      ;(await nth(1)).answer("old")
      assert.equal(String(await slow), "old")
      await draining
    })

  it("has a worker that connected to us dial again", async () => {
    const old = await bound(Dealer)
    const worker = connected(Reply, old)
    const {handler, nth} = heldHandler()
    void worker.serve(handler)
    const slow = old.request("slow")
    await nth(1)
    const {lastEndpoint} = old
    const draining = old.drain(PATIENT)
    const next = open(Dealer)
    await next.bind(lastEndpoint)
    await next.waitForPeers()
    ;(await nth(1)).answer("done")
    assert.equal(String(await slow), "done")
    await draining
  })

  it("waits for a hand-written loop to ask for the next message, and then ends it", async () => {
    const reply = await bound(Reply)
    const call = connected(Request, reply).request("a")
    await reply.receive()
    const draining = reply.drain(PATIENT)
    await reply.send("b")
    await call
    assert.isTrue(await isPending(draining))
    await echo(reply)
    await draining
  })

  it("does not wait for a message that was received by hand before serve began", async () => {
    const router = await bound(Router)
    await connected(Dealer, router).send("hello")
    await router.receive()
    await Promise.all([router.serve(() => "a"), router.drain(PATIENT)])
  })

  it("waits for each of several loops", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull)
    const received = Promise.all([pull.receive(), pull.receive()])
    await Promise.all([push.send("a"), push.send("b"), received])
    push.close()
    await until(() => pull.peers.length === 0)
    const draining = pull.drain(PATIENT)
    const first = assertCode(pull.receive(), "EAGAIN")
    assert.isTrue(await isPending(draining))
    await Promise.all([first, assertCode(pull.receive(), "EAGAIN"), draining])
  })

  it("waits for loops that began while requests were queued", async () => {
    const router = await bound(Router)
    const dealer = connected(Dealer, router)
    const calls = numbers(4).map(body => dealer.request(body))
    await until(() => dealer.stats.sent === 4 && router.readable)
    await connected(Dealer, router).waitForPeers()
    const {handler, nth} = heldHandler()
    const loops = numbers(4).map(async () => {
      for await (const frames of router)
        await handler(frames, undefined).then(() => router.send(frames))
    })
    await nth(4)
    const draining = router.drain(PATIENT)
    for (let i = 1; i <= 4; i++) {
      ;(await nth(i)).answer()
      await calls[i - 1]
      if (i < 4) assert.isTrue(await isPending(draining))
    }
    await Promise.all([draining, ...loops])
  })

  it("is not ended by an idle loop whose receive times out", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull)
    const received = pull.receive()
    pull.receiveTimeout = 1
    const idle = assertCode(pull.receive(), "EAGAIN")
    await idle
    await Promise.all([push.send("a"), received])
    push.close()
    await until(() => pull.peers.length === 0)
    const draining = pull.drain(PATIENT)
    for (let i = 0; i < 3; i++) await assertCode(pull.receive(), "EAGAIN")
    assert.isTrue(await isPending(draining))
    pull.close()
    assert.match(await causeOf(draining), /has not asked for the next/)
  })

  it("delivers its last replies, however short its linger", async () => {
    const router = await bound(Router, {linger: 1})
    void router.serve(() => Buffer.alloc(1_000_000))
    const dealer = connected(Dealer, router, {receiveHighWaterMark: 1})
    for (const body of numbers(40)) await dealer.send(body)
    await until(() => router.stats.sent === 40)
    const draining = router.drain(PATIENT)
    for (let i = 0; i < 40; i++) await dealer.receive()
    await draining
  })

  it("does not wait for the reply to a Request's send if its peer has gone", async () => {
    const reply = await bound(Reply)
    const request = connected(Request, reply)
    await request.send("a")
    await reply.receive()
    reply.close()
    await request.drain(PATIENT)
  })

  it("does not wait for a loop that has been left, or for a Request that has its reply", async () => {
    const reply = await bound(Reply)
    const request = connected(Request, reply)
    await request.send("a")
    for await (const frames of reply) {
      await reply.send(frames)
      break
    }
    await request.receive()
    await Promise.all([request.drain(PATIENT), reply.drain(PATIENT)])
  })

  it("waits for the handlers of consume", async () => {
    const pull = await bound(Pull)
    const {handler, nth} = heldHandler()
    const consuming = pull.consume(handler, {concurrency: 4})
    const push = connected(Push, pull)
    await push.send("a")
    await nth(1)
    push.close()
    await until(() => pull.peers.length === 0)
    const draining = pull.drain(PATIENT)
    assert.isTrue(await isPending(draining))
    ;(await nth(1)).answer()
    await Promise.all([draining, consuming])
  })

  it("asks a Dealer only when it has answered our calls", async () => {
    const caller = await bound(Dealer)
    const worker = connected(Dealer, caller)
    const call = caller.request("a")
    const frames = await worker.receive()
    const draining = caller.drain(PATIENT)
    await isPending(draining)
    await worker.send(frames)
    assert.equal(String(await call), "a")
    await draining
  })

  for (const Caller of [Dealer, Request] as any)
    it(`fails at once the calls of a ${Caller.name} that have no peer`, async () => {
      const client = connected(Caller, freshEndpoint("ipc"))
      const calls = numbers(2).map(body => causeOf(client.request(body, {retries: Infinity})))
      await client.drain(PATIENT)
      for (const cause of await Promise.all(calls)) assert.match(cause, /draining/)
    })

  for (const isCancelled of [false, true])
    it(`ends though a client is revoked in ${isCancelled ? "a cancelled" : "a"} call`, async () => {
      const router = await bound(Router)
      const {handler, nth} = heldHandler()
      void router.serve(handler)
      const caller = new AbortController()
      const client = connected(Dealer, router)
      const refused = failureOf(() => client.request("a", {signal: caller.signal}))
      const first = await nth(1)
      const answered = connected(Dealer, router).request("b")
      const second = await nth(2)
      const draining = router.drain(PATIENT)
      if (isCancelled) {
        caller.abort()
        await aborted(first.call.signal)
      }
      router.revoke(peer => peer === first.call.peer)
      assert.equal((await aborted(first.call.signal)).code, "EHOSTUNREACH")
      first.answer("secret")
      second.answer("B")
      await draining
      assert.equal(String(await answered), "B")
      assert.equal((await refused).code, isCancelled ? caller.signal.reason.code : "EAGAIN")
    })

  it("lets both sides drain at once", async () => {
    const router = await bound(Router)
    void router.serve(async frames => (await turn(), frames))
    const dealer = connected(Dealer, router)
    await dealer.waitForPeers()
    const calls = numbers(50).map(body => dealer.request(body))
    await Promise.all([dealer.drain(PATIENT), router.drain(PATIENT)])
    assert.deepEqual((await Promise.all(calls)).map(String), numbers(50))
  })

  it("serves a peer that has finished its handshake before we have", async () => {
    const router = await bound(Router)
    void router.serve(() => "answer")
    const peer = await (await MockPeer.dial(router)).greet("NULL")
    await peer.readFrame()
    const silent = await MockPeer.dial(router)
    await silent.read(1)
    const draining = router.drain(PATIENT)
    peer.write(ready("DEALER", EXTENDED.properties), message("a"), command("DRAINED"))
    const bodies = [await peer.readFrame(), await peer.readFrame()].map(({body}) => String(body))
    assert.sameMembers(bodies, ["answer", String(named("DRAIN"))])
    peer.stream.end(command("DRAINED"))
    await Promise.all([draining, silent.rest()])
  })

  for (const [Sender, Receiver] of [
    [Push, Pull],
    [Scatter, Gather],
    [Client, Server],
    [Dealer, Dealer],
  ] as any)
    it(`loses no message when one of two ${Receiver.name}s leaves`, async () => {
      const workers = [await bound(Receiver, {receiveHighWaterMark: 5}), await bound(Receiver)]
      const sender = connected(Sender, workers[0])
      sender.connect(workers[1].lastEndpoint)
      await sender.waitForPeers(2)
      const seen = []
      const send = body => sender.send(body.padEnd(100_000))
      for (const body of numbers(400)) await send(body)
      const draining = workers[0].drain(PATIENT)
      for (const worker of workers) void worker.consume(([body]) => seen.push(String(body).trim()))
      await draining
      for (const body of numbers(450).slice(400)) await send(body)
      await until(() => seen.length >= 450)
      assert.sameMembers(seen, numbers(450))
      assert.equal(sender.stats.dropped, 0)
    })

  it("works through a Proxy's Dealer, and is refused on the Proxy's own sockets", async () => {
    const [front, back] = [await bound(Router), await bound(Dealer)]
    void new zmq.Proxy(front, back).run()
    const workers = numbers(2).map(() => connected(Router, back))
    for (const worker of workers) void worker.serve(async frames => (await turn(), frames))
    await back.waitForPeers(2)
    await assertCode(front.drain(), "EBUSY")
    const client = connected(Dealer, front)
    const calls = numbers(300).map(body => client.request(body))
    await calls[0]
    await workers[0].drain(PATIENT)
    assert.deepEqual((await Promise.all(calls)).map(String), numbers(300))
  })

  it("has a Subscriber finish what is unread, and read no more", async () => {
    const publisher = await bound(Publisher)
    const subscriber = connected(Subscriber, publisher)
    subscriber.subscribe()
    await publisher.waitForSubscriber("")
    await publisher.send("before")
    await until(() => subscriber.readable)
    const draining = subscriber.drain(PATIENT)
    await publisher.send("after")
    await until(() => subscriber.stats.dropped === 1)
    const seen = []
    for await (const frames of subscriber) seen.push(String(frames))
    await draining
    assert.deepEqual(seen, ["before"])
  })

  it("lets a Pair answer what it had read", async () => {
    const near = await bound(Pair)
    const far = connected(Pair, near)
    await far.send("a")
    await until(() => near.readable)
    await Promise.all([near.drain(PATIENT), echo(near)])
    assert.deepEqual(await receiveText(far), ["a"])
  })

  it("is a shutdown for a socket that cannot receive", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull)
    await push.send("a")
    await push.drain(PATIENT)
    assert.deepEqual(await receiveText(pull), ["a"])
  })

  it("joins a first call, waits for a bind, and refuses new endpoints", async () => {
    const router = open(Router)
    const binding = router.bind("tcp://127.0.0.1:*")
    await Promise.all([router.drain(PATIENT), router.drain({timeout: 0}), binding])
    await router.drain()
    const pull = await bound(Pull)
    const draining = pull.drain(PATIENT)
    assert.throws(() => pull.connect("tcp://127.0.0.1:1"), /busy/)
    assert.throws(() => pull.bind("tcp://127.0.0.1:*"), /busy/)
    await draining
  })

  it("rejects when the program closes the socket", async () => {
    const router = await bound(Router)
    await MockPeer.join(router, "DEALER", EXTENDED)
    await router.waitForPeers()
    const draining = router.drain(PATIENT)
    router.close()
    assert.match(await causeOf(draining), /closed during its drain/)
  })

  it("checks its options", async () => {
    for (const options of [{timeout: "1"}, {timeout: -2}, {timeout: NaN}, 5])
      assert.instanceOf(
        await open(Pull)
          .drain(options)
          .catch(error => error),
        TypeError,
      )
  })
})

describe("a drain that times out", () => {
  it("closes, aborts the handlers, and says what was left", async () => {
    const router = await bound(Router)
    const {handler, nth} = heldHandler()
    void router.serve(handler, {concurrency: 1})
    const peer = await MockPeer.join(router, "DEALER", EXTENDED)
    await peer.flush(Buffer.concat([message("a"), message("b")]))
    const {call} = await nth(1)
    const cause = await causeOf(router.drain({timeout: 20}))
    for (const left of [/running handlers/, /unread messages/, /have not said/])
      assert.match(cause, left)
    await Promise.all([aborted(call.signal), peer.rest()])
  })

  it("is not held up by a peer that repeats its commands, and reads nothing", async () => {
    const router = await bound(Router)
    void router.serve(() => Buffer.alloc(20_000_000))
    const peer = await MockPeer.join(router, "DEALER", EXTENDED)
    peer.write(message("a"), ...numbers(1000).flatMap(() => [command("DRAINED"), command("DRAIN")]))
    await until(() => router.stats.sent === 1)
    assert.match(await causeOf(router.drain({timeout: 20})), /unsent messages/)
  })

  it("lets the process exit, though a message is unsent", async () => {
    const {lastEndpoint} = await mockServer()
    const {stdout} = await startProgram(`
      for (const Type of [zmq.Push, zmq.Dealer]) {
        const socket = new Type()
        socket.connect("${lastEndpoint}")
        await socket.send("a")
        await socket.drain({timeout: 20}).catch(error => console.log(error.code, error.cause.message))
      }`).done
    assert.equal(stdout, "EAGAIN the drain timed out, and left unsent messages\n".repeat(2))
  })
})
