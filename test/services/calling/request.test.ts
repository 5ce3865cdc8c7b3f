import {assert} from "chai"
import {getEventListeners} from "node:events"
import {existsSync} from "node:fs"
import {join} from "node:path"
import {Dealer, Reply, Request, Router} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {scratchFolder} from "../../support/cleanup.js"
import {mockServer} from "../../support/mock-peer.js"
import {aFewTurns, block, causeOf} from "../../support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  CLIENT,
  connected,
  echo,
  failureOf,
  freshEndpoint,
  IN_BACKGROUND,
  MiB,
  nextEvent,
  numbers,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"

async function boundAt(endpoint, options = {}) {
  const server = open(Router, options)
  await server.bind(endpoint)
  return server
}

const answer = (server, request, text) => server.send([...request.slice(0, -1), text])

describe("request on a Dealer", () => {
  it("matches replies that come in any order", async () => {
    const server = await bound(Router)
    const client = connected(Dealer, server)
    const calls = numbers(50).map(number => client.request(number))
    const requests = await Promise.all(calls.map(() => server.receive()))
    assert.deepEqual(requests[0].slice(2).map(String), ["", "0"])
    for (const request of requests.reverse()) await server.send(request)
    assert.deepEqual((await Promise.all(calls)).map(String), numbers(50))
    assert.include(client.stats, {sent: 50, received: 50, dropped: 0})
  })

  it("loses none of a burst far above the high-water marks", async () => {
    const marks = {sendHighWaterMark: 10, receiveHighWaterMark: 10}
    const server = await bound(Router, marks)
    void server.serve(async ([number]) => [number, Buffer.alloc(10_000)])
    const client = connected(Dealer, server, marks)
    const calls = numbers(2000).map(async number => String((await client.request(number))[0]))
    assert.deepEqual(await Promise.all(calls), numbers(2000))
  })

  it("drops and counts a late, repeated or unknown reply, and lets other messages through", async () => {
    const server = await bound(Router)
    const client = connected(Dealer, server)
    const stop = new AbortController()
    const calls = [failureOf(client.request("late", stop)), client.request("twice")]
    const [late, twice] = [await server.receive(), await server.receive()]
    stop.abort()
    const [route, id] = twice
    const unknown = [route, Buffer.from(id).fill(7, 9, 15), "", "unknown"]
    const others = [["news"], ["", "plain"], ["8 bytes.", "", "topic"]]
    for (const message of [late, twice, twice, unknown]) await server.send(message)
    for (const message of others) await server.send([route, ...message])
    for (const message of others) assert.deepEqual(await receiveText(client), message)
    assert.equal(await calls[1], "twice")
    assert.equal(client.stats.dropped, 3)
  })

  it("takes a reply only from the peer that was asked", async () => {
    const [asked, other] = [await bound(Router), await bound(Router)]
    const client = connected(Dealer, asked, {routingId: "c"})
    const call = client.request("question")
    const request = await asked.receive()
    client.connect(other.lastEndpoint)
    await other.waitForPeers()
    await answer(other, request, "forged")
    await until(() => client.stats.dropped === 1)
    await answer(asked, request, "genuine")
    assert.equal(await call, "genuine")
  })

  it("does not send a request for ever to a peer that cuts it off", async () => {
    // So long an id leaves no room to announce the limit.
    const server = await bound(Router, {maxMessageSize: 1000, routingId: "x".repeat(255)}, "ipc")
    const client = connected(Dealer, server)
    // With another always ahead of it, the connection cannot tell that it is the same message.
    client.request("ahead", {retries: Infinity}).catch(() => undefined)
    await causeOf(client.request(Buffer.alloc(8 * MiB)))
  })

  it("does not wait for a peer that is down while another is up", async () => {
    const server = await bound(Reply)
    void echo(server)
    const client = connected(Dealer, freshEndpoint("ipc"))
    client.connect(server.lastEndpoint)
    for (const number of numbers(4)) assert.equal(await client.request(number), number)
  })

  it("leaves what send has queued alone", async () => {
    const endpoint = freshEndpoint("ipc")
    const [first, client] = [await boundAt(endpoint), connected(Dealer, endpoint, {routingId: "c"})]
    const stop = new AbortController()
    const call = failureOf(client.request("question", stop))
    await first.receive()
    await Promise.all([nextEvent(client, "disconnect"), first.shutdown()])
    await client.send("plain")
    stop.abort()
    await call
    assert.deepEqual(await receiveText(await boundAt(endpoint)), ["c", "plain"])
  })

  it("refuses conflate, a message too large, and a call past 100,000", async () => {
    await assertCode(open(Dealer, {conflate: true}).request("a"), "ENOTSUP")
    const client = open(Dealer)
    await assertCode(client.request(new Array(65_535).fill("")), "EMSGSIZE")
    const stop = new AbortController()
    const calls = numbers(100_000).map(() => client.request(null, stop).catch(() => undefined))
    await assertCode(client.request("a"), "EBUSY")
    stop.abort()
    await Promise.all(calls)
  })
})

for (const Type of [Dealer, Request])
  describe(`an attempt on a ${Type.name}`, () => {
    it("ends at its timeout, which outranks the socket's, and is not repeated", async () => {
      const server = await bound(Router)
      const client = connected(Type, server, {receiveTimeout: 1})
      await client.waitForPeers()
      const patient = client.request("a", {timeout: -1})
      const request = await server.receive()
      await assertCode(connected(Type, server, {receiveTimeout: 10}).request("b"), "EAGAIN")
      await server.send(request)
      assert.equal(await patient, "a")
      client.receiveTimeout = -1
      assert.match(await causeOf(client.request("c", {timeout: 10})), /no reply/)
      assert.equal(client.stats.sent, 2)
    })

    it("has the socket's timeouts by default, and says what is in the way", async () => {
      assert.match(await causeOf(open(Type, {sendTimeout: 5}).request("a")), /no peer/)
      assert.match(await causeOf(open(Type).request("a", {timeout: 5})), /no peer/)
      const client = open(Type, {receiveTimeout: 20})
      const call = client.request("a")
      const refused = nextEvent(client, "connect:retry")
      client.connect(freshEndpoint("ipc"))
      await Promise.all([causeOf(call), refused])
      assert.match(await causeOf(client.request("a")), /ENOENT/)
    })

    it("does not run out while its reply lies unread", async () => {
      const folder = scratchFolder()
      // The server leaves a file for each reply that it has written.
      const endpoint = await startProgram(`
        const server = new zmq.Router({context: new zmq.Context({background: false})})
        await server.bind("tcp://127.0.0.1:*"); console.log(server.lastEndpoint)
        for await (const frames of server) {
          await server.send(frames); await new Promise(setImmediate)
          require("fs").writeFileSync(${JSON.stringify(folder)} + "/" + frames.at(-1), "")
        }`).line()
      const client = connected(Type, endpoint)
      await client.request("warm")
      await new Promise(setImmediate)
      const call = client.request("a", {timeout: 5})
      await new Promise(resolve => process.nextTick(resolve))
      do block(10)
      while (!existsSync(join(folder, "a")))
      assert.equal(await call, "a")
    })

    it("is retried as often as was asked, and no more", async () => {
      const server = await bound(Router)
      void server.serve((_, {peer}) => void peer.disconnect())
      const client = connected(Type, server)
      assert.match(await causeOf(client.request("a", {retries: 2})), /connection was lost/)
      assert.equal(server.stats.received, 3)
    })

    it("is retried at whichever peer comes back", async () => {
      const endpoint = freshEndpoint("ipc")
      const [first, client] = [await boundAt(endpoint), connected(Type, endpoint)]
      client.connect(freshEndpoint("ipc"))
      const call = client.request("a", {retries: 1})
      await first.receive()
      await Promise.all([nextEvent(client, "disconnect"), first.shutdown()])
      void (await boundAt(endpoint)).serve(frames => frames)
      assert.equal(await call, "a")
    })

    for (const transport of ["tcp", "inproc"])
      for (const binds of [false, true]) {
        it(`ends at once when its server closes: ${transport}, ${binds ? "binding" : "connecting"}`, async () => {
          const binder = await bound(binds ? Type : Router, {}, transport)
          const dialer = connected(binds ? Router : Type, binder)
          const [client, server] = binds ? [binder, dialer] : [dialer, binder]
          const call = client.request("a")
          await server.receive()
          server.close()
          await causeOf(call)
        })
      }

    it("still takes a reply that came just before the close", async () => {
      const server = await bound(Router)
      const call = connected(Type, server).request("a")
      await server.send(await server.receive())
      server.close()
      assert.equal(await call, "a")
    })

    for (const how of ["revoke", "disconnect"]) {
      it(`ends at once at a ${how}, even with a routing id`, async () => {
        const server = await bound(Router)
        const client = connected(Type, server, {routingId: "c"})
        const call = client.request("a")
        await server.receive()
        client[how](how === "revoke" ? () => true : server.lastEndpoint)
        assert.match(await causeOf(call), /connection was lost/)
      })
    }

    it("outlives its connection if it has a routing id to be answered by", async () => {
      const server = await bound(Router)
      const call = connected(Type, server, {routingId: "c"}).request("a")
      const {frames, peer} = await server.receiveFrom()
      peer.disconnect()
      await server.waitForPeers()
      await server.send(frames)
      assert.equal(await call, "a")
    })

    it("does not outlive it if another party is there next", async () => {
      const endpoint = freshEndpoint("ipc")
      const first = await boundAt(endpoint, AS_CLIENT)
      const client = connected(Type, endpoint, {...AS_SERVER, routingId: "c"})
      const cause = causeOf(client.request("a"))
      await first.receive()
      await first.shutdown()
      await boundAt(endpoint, {curveServerKey: AS_CLIENT.curveServerKey})
      assert.match(await cause, /connection was lost/)
    })

    for (const immediate of [false, true]) {
      it(`ends at a denial, as do later ones until the next connect${immediate ? ", with immediate" : ""}`, async () => {
        const allowed = new Set()
        const server = await bound(Router, {...AS_SERVER, curveAuthenticator: allowed})
        const client = connected(Type, server, {...AS_CLIENT, immediate})
        const calls = [client.request("a"), client.request("b", {retries: Infinity})]
        for (const cause of await Promise.all(calls.map(causeOf))) assert.match(cause, /denied/)
        assert.match(await causeOf(client.request("c")), /denied our key/)

        allowed.add(CLIENT.publicKey)
        client.connect(server.lastEndpoint)
        const call = client.request("d")
        const request = await server.receive()
        assert.lengthOf(request, Type === Request ? 3 : 4, "the envelope is the usual one")
        await server.send(request)
        assert.equal(await call, "d")
      })

      it(`waits for a peer that is down though another has denied it${immediate ? ", with immediate" : ""}`, async () => {
        const strict = await bound(Router, {...AS_SERVER, curveAuthenticator: []})
        const endpoint = freshEndpoint("ipc")
        const client = connected(Type, endpoint, {...AS_CLIENT, immediate})
        const denied = nextEvent(client, "handshake:error:auth")
        client.connect(strict.lastEndpoint)
        await denied
        const call = client.request("a", {retries: 1})
        await aFewTurns()
        void (await boundAt(endpoint, AS_SERVER)).serve(frames => frames)
        assert.equal(await call, "a")
      })
    }

    it("waits after a denial if the program has bound or connected elsewhere", async () => {
      const strict = await bound(Router, {...AS_SERVER, curveAuthenticator: []})
      const client = connected(Type, strict, AS_CLIENT)
      await causeOf(client.request("a"))
      client.disconnect(strict.lastEndpoint)
      await client.bind(freshEndpoint())
      assert.match(await causeOf(client.request("b", {timeout: 20})), /no peer/)
    })

    it("waits where it is bound, even if it does not reconnect and a peer has left", async () => {
      const client = await bound(Type, {reconnectInterval: -1})
      const server = connected(Router, client)
      await client.waitForPeers()
      await Promise.all([nextEvent(client, "disconnect"), server.shutdown()])
      assert.match(await causeOf(client.request("a", {timeout: 20})), /no peer/)
    })

    it("ends when the socket does not reconnect, and lets the event loop turn", async () => {
      const client = connected(Type, freshEndpoint("ipc"), {reconnectInterval: -1})
      assert.match(await causeOf(client.request("a", {retries: 3})), /ENOENT/)
      const loop = {turned: false}
      setImmediate(() => (loop.turned = true))
      await causeOf(client.request("b"))
      assert.isTrue(loop.turned)
    })

    it("leaves nothing behind for a peer that is away", async () => {
      const endpoint = freshEndpoint("ipc")
      const client = connected(Type, endpoint)
      await causeOf(client.request("stale", {timeout: 5, retries: 1}))
      const call = client.request("fresh")
      const server = await boundAt(endpoint)
      void echo(server)
      assert.equal(await call, "fresh")
      assert.equal(server.stats.received, 1)
    })

    it("is sent afresh, and at no cost in retries, if it never left", async () => {
      const server = await mockServer()
      const client = connected(Type, server)
      const peer = await (await server.accept()).handshake("ROUTER")
      await client.waitForPeers()
      peer.stream.destroy()
      block(60)
      // The I/O thread sees the close by itself, and may be slower about it than we are.
      if (IN_BACKGROUND) while (client.peers.length > 0) block(1)
      const call = client.request("a")
      const again = await (await server.accept()).handshake("ROUTER")
      again.stream.pipe(again.stream)
      assert.equal(await call, "a")
    })

    it("ends at an abort, with no retry and no listener left", async () => {
      const server = await bound(Router)
      const [client, stop] = [connected(Type, server), new AbortController()]
      const answered = client.request("a", stop)
      await server.send(await server.receive())
      await answered
      assert.isEmpty(getEventListeners(stop.signal, "abort"))
      const call = client.request("b", {signal: stop.signal, retries: 5})
      await server.receive()
      const reason = Object.assign(new Error("mine"), {code: "EAGAIN"})
      stop.abort(reason)
      assert.equal(await failureOf(call), reason)
      assert.equal(await failureOf(client.request("c", stop)), reason)
      assert.equal(client.stats.sent, 2)
    })

    it("ends at a close, with no retry", async () => {
      const server = await bound(Router)
      const client = connected(Type, server)
      const calls = numbers(2).map(number => client.request(number, {retries: Infinity}))
      await server.receive()
      client.close()
      await Promise.all(calls.map(call => assertCode(call, "EAGAIN")))
      await assertCode(() => client.request("a"), "EBADF")
    })

    it("refuses what makes no sense", async () => {
      const client = open(Type)
      for (const options of [{timeout: -2}, {timeout: NaN}, {timeout: "5"}, {retries: 0.5}, null])
        assert.throws(() => client.request("a", options), TypeError)
      await assertCode(client.request([]), "EINVAL")
    })
  })

describe("request on a Request", () => {
  it("keeps to the peer that has admitted it, when another denies it", async () => {
    const strict = await bound(Router, {...AS_SERVER, curveAuthenticator: []})
    const lenient = await bound(Router, AS_SERVER)
    void lenient.serve(frames => frames)
    const client = connected(Request, lenient, AS_CLIENT)
    await client.request("a")
    client.connect(strict.lastEndpoint)
    const denial = nextEvent(client, "handshake:error:auth")
    assert.equal(await client.request("b"), "b")
    await denial
    assert.equal(await client.request("c"), "c")
  })

  it("leaves alone a request that send has made", async () => {
    const endpoint = freshEndpoint("ipc")
    const client = connected(Request, endpoint)
    await client.send("by hand")
    void client.request("later", {retries: 1}).catch(() => undefined)
    client.connect((await bound(Router)).lastEndpoint)
    await client.waitForPeers()
    assert.equal((await receiveText(await boundAt(endpoint))).pop(), "by hand")
  })
})

describe("requests that are queued when their connection is lost", () => {
  for (const routingId of [null, "c"]) {
    it(`do not run there after their retries have run elsewhere${routingId ? ", with a routing id" : ""}`, async () => {
      const endpoint = freshEndpoint("ipc")
      const stuck = await boundAt(endpoint, {receiveHighWaterMark: 1})
      const client = connected(Dealer, endpoint, routingId ? {routingId, receiveTimeout: 200} : {})
      await client.waitForPeers()
      const body = Buffer.alloc(MiB / 4)
      const calls = numbers(20).map(number => client.request([number, body], {retries: Infinity}))
      await Promise.all([nextEvent(client, "disconnect"), stuck.shutdown()])
      // The attempts that are under way still run out. The next may take as long as they need.
      client.receiveTimeout = -1
      const other = await bound(Router)
      void other.serve(([number]) => number)
      client.connect(other.lastEndpoint)
      assert.deepEqual((await Promise.all(calls)).map(String), numbers(20))

      client.disconnect(other.lastEndpoint)
      const restarted = await boundAt(endpoint)
      void restarted.serve(([number]) => number)
      assert.equal(await client.request("fresh"), "fresh")
      assert.equal(restarted.stats.received, 1)
    })
  }
})

describe("a request beside a connect that has given up", () => {
  async function deadEnd(client) {
    const server = await bound(Router)
    const {lastEndpoint} = server
    await server.shutdown()
    const gaveUp = nextEvent(client, "close")
    client.connect(lastEndpoint)
    await gaveUp
    return lastEndpoint
  }

  it("waits for a peer to come to a bind", async () => {
    const client = await bound(Dealer, {reconnectInterval: -1})
    const {lastEndpoint} = client
    const first = await deadEnd(client)
    await deadEnd(client)
    client.disconnect(first)
    const call = client.request("anyone?")
    await aFewTurns()
    void echo(connected(Router, lastEndpoint))
    assert.equal(String(await call), "anyone?")
  })

  it("fails once the last live connect has been undone", async () => {
    const client = open(Dealer, {reconnectInterval: -1})
    await deadEnd(client)
    const {lastEndpoint} = await bound(Router)
    client.connect(lastEndpoint)
    client.disconnect(lastEndpoint)
    await assertCode(client.request("anyone?"), "EAGAIN")
  })
})

describe("requests that are queued when their connection is lost", () => {
  it("are all sent afresh, at no cost in retries", async () => {
    const server = await mockServer()
    const client = connected(Dealer, server)
    const peer = await (await server.accept()).handshake("ROUTER")
    await client.waitForPeers()
    peer.stream.pause()
    void client.request(Buffer.alloc(16 * MiB)).catch(() => undefined)
    const calls = numbers(3).map(number => client.request(number))
    void client.stats
    peer.stream.destroy()
    const again = await (await server.accept()).handshake("ROUTER")
    again.stream.pipe(again.stream)
    assert.deepEqual((await Promise.all(calls)).map(String), numbers(3))
  })
})
