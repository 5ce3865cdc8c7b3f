import {assert} from "chai"
import {getEventListeners} from "node:events"
import {setTimeout as delay} from "node:timers/promises"
import {curveKeyPair, Dealer, Reply, Request, Router} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {aborted, aFewTurns, heldHandler} from "../../support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  CLIENT,
  connected,
  nextEvent,
  numbers,
  open,
  receiveText,
  SERVER,
  until,
} from "../../support/sockets.js"

for (const Type of [Router, Reply])
  describe(`serve on a ${Type.name}`, () => {
    for (const transport of ["tcp", "inproc"]) {
      it(`shows the handler the body, and answers under the envelope: ${transport}`, async () => {
        const server = await bound(Type, {}, transport)
        void server.serve(frames => [frames.length, ...frames])
        const dealer = connected(Dealer, server)
        await dealer.send(["hop", "id", "", "a", "", "b"])
        assert.deepEqual(await receiveText(dealer), ["hop", "id", "", "3", "a", "", "b"])
        assert.equal(String(await connected(Request, server).request("c")), "1,c")
        assert.include(server.stats, {received: 2, sent: 2, dropped: 0})
      })
    }

    it("says who asks", async () => {
      const server = await bound(Type, AS_SERVER)
      void server.serve(async (_, {peer}) => peer.publicKey)
      assert.equal(await connected(Dealer, server, AS_CLIENT).request("?"), CLIENT.publicKey)
    })

    it("sends nothing for undefined, and an empty frame for null or no frames", async () => {
      const server = await bound(Type)
      void server.serve(([index]) => [undefined, null, []][index])
      const dealer = connected(Dealer, server)
      for (const index of numbers(3)) await dealer.send([index, "", index])
      assert.deepEqual(await receiveText(dealer), ["1", "", ""])
      assert.deepEqual(await receiveText(dealer), ["2", "", ""])
    })

    it("replies with what onError makes of a throw, a rejection or an answer too large", async () => {
      const server = await bound(Type)
      const handlers = {
        throws: () => assert.fail("thrown"),
        rejects: async () => assert.fail("rejected"),
        large: () => new Array(65_537).fill(""),
      }
      void server.serve(([name]) => handlers[name](), {
        onError: (error, [name]) => `${name}: ${error.message}`,
      })
      const client = connected(Request, server)
      assert.equal(await client.request("throws"), "throws: thrown")
      assert.equal(await client.request("rejects"), "rejects: rejected")
      assert.equal(await client.request("large"), "large: Message too long")
    })

    for (const onError of [undefined, () => assert.fail("secret of onError")]) {
      it(`warns, tells the peer nothing and goes on, if onError ${onError ? "throws" : "is missing"}`, async () => {
        const warnings = captureWarnings()
        const server = await bound(Type)
        void server.serve(([text]) => (String(text) === "bad" ? assert.fail("secret") : text), {
          onError,
        })
        const dealer = connected(Dealer, server)
        for (const text of ["bad", "good"]) await dealer.send(["", text])
        assert.deepEqual(await receiveText(dealer), ["", "good"])
        await until(() => warnings.length > 0)
        assert.equal(warnings[0].code, "PUREZMQ_HANDLER_FAILED")
        assert.include(warnings[0].message, onError ? "secret of onError" : "secret")
      })
    }

    it("resolves at a close without waiting for its handlers, and aborts their signals", async () => {
      const [server, held] = [await bound(Type), heldHandler()]
      const serving = server.serve(held.handler)
      await connected(Dealer, server).send(["", "a"])
      const {call, answer} = await held.nth(1)
      const {signal} = call
      server.close()
      await serving
      assert.match(signal.reason.cause.message, /closed/)
      answer("late")
      await until(() => server.stats.dropped === 1)
    })

    it("takes no more after an abort, and resolves once its handlers have answered", async () => {
      const [server, held, stop] = [await bound(Type), heldHandler(), new AbortController()]
      let isOver = false
      const serving = server.serve(held.handler, stop).then(() => (isOver = true))
      const client = connected(Dealer, server)
      const first = client.request("first")
      const {call, answer} = await held.nth(1)
      stop.abort()
      const second = client.request("second")
      await until(() => server.readable)
      await aFewTurns()
      assert.deepEqual([isOver, call.signal.aborted, held.calls.length], [false, false, 1])
      answer("one")
      await serving
      assert.isEmpty(getEventListeners(stop.signal, "abort"))
      void server.serve(() => "two")
      assert.deepEqual([String(await first), String(await second)], ["one", "two"])
    })

    it("aborts the signal when the client has gone, and counts the answer", async () => {
      const [server, held] = [await bound(Type), heldHandler()]
      void server.serve(held.handler)
      const client = connected(Dealer, server)
      await client.send(["", "a"])
      const {call, answer} = await held.nth(1)
      const reason = aborted(call.signal)
      client.close()
      assert.equal((await reason).code, "EHOSTUNREACH")
      answer("late")
      await until(() => server.stats.dropped === 1)
    })

    it("gives a revoked client no answer, even where it is the one that connects", async () => {
      const client = await bound(Dealer)
      const [server, held] = [connected(Type, client), heldHandler()]
      void server.serve(held.handler)
      await client.send(["", "a"])
      const {call, answer} = await held.nth(1)
      const {signal} = call
      server.revoke(() => true)
      answer("secret")
      assert.isFalse(signal.aborted, "no listener runs inside revoke")
      await until(() => server.stats.sent === 1)
      assert.equal(server.stats.dropped, 1)
    })

    it("is deaf to receiveTimeout", async () => {
      const server = await bound(Type, {receiveTimeout: 0})
      void server.serve(frames => frames)
      assert.equal(await connected(Request, server).request("a"), "a")
    })
  })

describe("serve", () => {
  it("takes the routing id alone as the envelope where there is no empty frame", async () => {
    const server = await bound(Router)
    void server.serve(frames => frames.reverse())
    const dealer = connected(Dealer, server)
    await dealer.send(["a", "b"])
    assert.deepEqual(await receiveText(dealer), ["b", "a"])
  })

  for (const [Type, concurrency, expected] of [
    [Router, undefined, 100],
    [Router, 3, 3],
    [Reply, 3, 1],
  ] as any) {
    it(`runs ${expected} at once on a ${Type.name} given ${concurrency}, and leaves the rest unread`, async () => {
      const [server, held] = [await bound(Type, {}, "inproc"), heldHandler()]
      void server.serve(held.handler, {concurrency})
      const dealer = connected(Dealer, server)
      for (const number of numbers(expected + 5)) await dealer.send(["", number])
      const last = await held.nth(expected)
      await aFewTurns()
      assert.equal(server.stats.received, expected)
      last.answer("last")
      assert.deepEqual(await receiveText(dealer), ["", "last"])
      assert.equal((await held.nth(expected + 1)).text, String(expected))
    })
  }

  it("does not warn of a handler that stops because its signal says so", async () => {
    const warnings = captureWarnings()
    const [server, stop] = [await bound(Router), new AbortController()]
    const serving = server.serve((_, {signal}) => delay(60_000, "", {signal}), stop)
    const client = connected(Dealer, server)
    await client.send("a")
    await until(() => server.stats.received === 1)
    stop.abort()
    client.close()
    await serving
    await aFewTurns()
    assert.isEmpty(warnings)
  })

  it("refuses what makes no sense", async () => {
    const server = open(Router)
    for (const options of [{concurrency: 0}, {concurrency: 1.5}, {onError: "log"}, 5])
      assert.throws(() => server.serve(() => "", options), TypeError)
    assert.throws(() => server.serve(), TypeError)
    await server.serve(() => "", {signal: AbortSignal.abort()})
    void server.serve(() => "", {concurrency: Infinity})
    await assertCode(() => server.serve(() => ""), "EBUSY")
    server.close()
    await assertCode(() => server.serve(() => ""), "EBADF")
  })

  it("lets the event loop turn under calls that never have to wait", async () => {
    const server = await bound(Router, {}, "inproc")
    void server.serve(frames => frames)
    const client = connected(Dealer, server)
    const loop = {turned: false}
    setImmediate(() => (loop.turned = true))
    for (let i = 0; i < 1e6 && !loop.turned; i++) await client.request("x")
    assert.isTrue(loop.turned)
  })

  it("keeps the process alive, as does a request, and no longer than that", async () => {
    const {done} = startProgram(`
      const [server, client, stop] = [new zmq.Router(), new zmq.Dealer(), new AbortController()]
      await server.bind("tcp://127.0.0.1:*"); client.connect(server.lastEndpoint)
      setTimeout(async () => {
        await client.request("a"); stop.abort()
        await client.request("b", {timeout: 20}).catch(error => console.log(error.code))
      }, 20).unref()
      await server.serve(frames => frames, stop)`)
    assert.include(await done, {code: 0, stdout: "EAGAIN\n"})
  })
})

describe("an answer whose client has a routing id of its own", () => {
  const named = {...AS_CLIENT, routingId: "alice", reconnectInterval: -1}

  async function asked() {
    const [server, held] = [await bound(Router, {...AS_SERVER, handover: true}), heldHandler()]
    void server.serve(held.handler)
    const client = connected(Dealer, server, named)
    await client.send("question")
    const {call, answer} = await held.nth(1)
    return {server, client, signal: call.signal, answer}
  }

  for (const leavesFirst of [false, true]) {
    const how = leavesFirst ? "after it has left" : "by a handover"
    const arrive = async (server, client, options) => {
      if (leavesFirst) await Promise.all([nextEvent(server, "disconnect"), client.shutdown()])
      const arrived = nextEvent(server, "handshake")
      const newcomer = connected(Dealer, server, options)
      await arrived
      return newcomer
    }

    it(`follows the same key to a new connection, ${how}`, async () => {
      const {server, client, signal, answer} = await asked()
      const again = await arrive(server, client, named)
      answer("yours")
      assert.deepEqual(await receiveText(again), ["yours"])
      assert.isFalse(signal.aborted)
    })

    it(`never reaches another key that takes the id, ${how}`, async () => {
      const {server, client, signal, answer} = await asked()
      const keys = {curveServerKey: SERVER.publicKey, curveSecretKey: curveKeyPair().secretKey}
      const usurper = await arrive(server, client, {...keys, routingId: "alice"})
      assert.match((await aborted(signal)).cause.message, /another party/)
      answer("secret")
      await until(() => server.stats.sent === 1)
      await server.send(["alice", "public"])
      assert.deepEqual(await receiveText(usurper), ["public"])
    })
  }

  it("never reaches another user who takes the id", async () => {
    const plainAuthenticator = userId => ({userId})
    const server = await bound(Router, {plainServer: true, plainAuthenticator, handover: true})
    const as = plainUsername => ({plainUsername, plainPassword: "-", routingId: "id"})
    const held = heldHandler()
    void server.serve(held.handler)
    await connected(Dealer, server, {...as("alice"), reconnectInterval: -1}).send("a")
    const {answer} = await held.nth(1)
    const eve = connected(Dealer, server, as("eve"))
    server.events.on("handshake", () => answer("secret"))
    await eve.send("b")
    ;(await held.nth(2)).answer("hers")
    assert.deepEqual(await receiveText(eve), ["hers"])
  })

  it("is given up when the client does not come back", async () => {
    const {client, signal} = await asked()
    client.close()
    assert.match((await aborted(signal)).cause.message, /has gone/)
  })

  it("is given up at once when the client is revoked", async () => {
    const {server, signal} = await asked()
    server.revoke(() => true)
    assert.match((await aborted(signal)).cause.message, /revoked/)
  })
})
