import {assert} from "chai"
import {inspect} from "node:util"
import {Context, Dealer, Reply, Request, Router, z85} from "../../../src/index.js"
import {assertTimes, INSTANT} from "../../simulator/raw-peer.js"
import {simulated} from "../../simulator/simulate.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  failureOf,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SERVER,
  until,
} from "../../support/sockets.js"
import {metadata} from "../../support/wire.js"
import {attempt} from "../../support/attempt.js"

const guarded = (curveAuthenticator, options = {}) =>
  bound(Router, {...AS_SERVER, curveAuthenticator, ...options})

describe("curveAuthenticator", () => {
  it("as a Set is consulted at each handshake, whatever form its keys have", async () => {
    const allowed = new Set()
    const server = await guarded(allowed)
    const raw = z85.decode(CLIENT.publicKey)
    for (const form of [
      CLIENT.publicKey,
      `${CLIENT.publicKey}\n`,
      raw,
      raw.toString("hex").toUpperCase(),
      Buffer.from(CLIENT.publicKey),
    ]) {
      const {error} = await attempt(server)
      assert.equal(error.status, 400)
      assert.include(error.cause.message, CLIENT.publicKey)
      allowed.add(form)
      assert.equal((await attempt(server)).peer.publicKey, CLIENT.publicKey)
      allowed.clear()
    }
  })

  it("as a function gets the key and the address, and names the user", async () => {
    const calls = []
    const server = await guarded(async (...given) => calls.push(given) && {userId: "ada"})
    const client = connected(Dealer, server, {...AS_CLIENT, routingId: "id"})
    await client.send("hello")
    const {frames, peer} = await server.receiveFrom()
    assert.deepEqual(frames.map(String), ["id", "hello"])
    assert.include(peer, {userId: "ada", publicKey: CLIENT.publicKey, socketType: "DEALER"})
    assert.deepEqual([String(peer.routingId), peer.claims.get("socket-type")], ["id", "DEALER"])
    assert.match(peer.address, /^tcp:\/\/127\.0\.0\.1:\d+$/)
    assert.deepEqual(calls, [[CLIENT.publicKey, {address: peer.address}]])
    assert.include(client.peers[0], {publicKey: SERVER.publicKey, address: server.lastEndpoint})
  })

  it("admits on nothing but true or a userId", async () => {
    for (const answer of [
      false,
      null,
      undefined,
      1,
      "yes",
      {},
      [],
      {userId: 7},
      Promise.resolve("true"),
    ]) {
      assert.equal((await attempt(await guarded(() => answer))).error.status, 400)
    }
  })

  it("denies on a throw or a rejection, and says so", async () => {
    const boom = new Error("the database is down")
    for (const failing of [
      () => {
        throw boom
      },
      () => Promise.reject(boom),
    ]) {
      const {error} = await attempt(await guarded(failing))
      assert.deepEqual([error.status, error.cause.cause], [500, boom])
      assert.match(error.cause.message, /the database is down/)
    }
  })

  it(
    "denies on silence at the end of handshakeInterval, and says so",
    simulated(async ({bound, connected, timed}) => {
      const curveAuthenticator = () => new Promise(() => undefined)
      const server = await bound("Router", {
        ...AS_SERVER,
        curveAuthenticator,
        handshakeInterval: 700,
      })
      connected("Dealer", server, AS_CLIENT)
      await nextEvent(server, "accept")
      const {ms, outcome} = await timed(nextFailure(server))
      assert.closeTo(ms, 700, 1)
      assert.equal(outcome.error.status, 300)
      assert.match(outcome.error.cause.message, /no answer within handshakeInterval/)
    }, INSTANT),
  )

  it("may close its own socket", async () => {
    const server = await guarded(() => (server.close(), true))
    const {error} = await nextFailure(connected(Dealer, server, AS_CLIENT))
    assert.equal(error.code, "EPIPE")
    assert.isEmpty(server.peers)
  })

  it("governs an endpoint that was bound before it was set", async () => {
    const server = await bound(Router, AS_SERVER)
    assert.exists((await attempt(server, {curveServerKey: SERVER.publicKey})).peer.publicKey)
    server.curveAuthenticator = []
    assert.equal((await attempt(server)).error.status, 400)
  })

  it("revokes a key together with peer.disconnect, unread messages and all", async () => {
    const allowed = new Set([CLIENT.publicKey])
    const server = await guarded(allowed)
    const client = connected(Dealer, server, AS_CLIENT)
    await client.send("unread")
    await until(() => server.readable)
    allowed.delete(CLIENT.publicKey)
    const [peer] = server.peers
    const gone = nextEvent(server, "disconnect")
    peer.disconnect()
    assert.deepEqual([server.peers, server.readable, server.stats.dropped], [[], false, 1])
    assert.equal((await gone).peer, peer)
    assert.equal((await nextFailure(client)).error.status, 400)
  })

  it("gives another key at the same endpoint another routing id", async () => {
    const first = await bound(Dealer, AS_CLIENT)
    const endpoint = first.lastEndpoint
    const server = connected(Router, first, AS_SERVER)
    await server.waitForPeers()
    const [{routingId}] = server.peers
    const gone = nextEvent(server, "disconnect")
    first.close()
    await gone
    await open(Dealer, {curveServerKey: SERVER.publicKey}).bind(endpoint)
    await server.waitForPeers()
    assert.notDeepEqual(server.peers[0].routingId, routingId)
  })

  it("keeps a connecting server's replies from another key at the same endpoint", async () => {
    const first = await bound(Dealer, {...AS_CLIENT, routingId: "same"})
    const endpoint = first.lastEndpoint
    const server = connected(Router, first, AS_SERVER)
    await server.waitForPeers()
    const gone = nextEvent(server, "disconnect")
    first.close()
    await gone
    await server.send(["same", "for the first key"])
    const second = open(Dealer, {curveServerKey: SERVER.publicKey, routingId: "same"})
    await second.bind(endpoint)
    await server.waitForPeers()
    await server.send(["same", "for the second"])
    assert.deepEqual(await receiveText(second), ["for the second"])
  })
})

describe("a denial", () => {
  it("that is temporary does not cut linger short", async () => {
    let calls = 0
    const server = await guarded(() => ++calls > 2 || Promise.reject(new Error("not yet")))
    const client = connected(Dealer, server, AS_CLIENT)
    await client.send("patient")
    await nextFailure(client)
    await client.shutdown()
    assert.equal((await receiveText(server))[1], "patient")
  })

  it("that may lift is lingered through, however often it comes", async () => {
    let attempts = 0
    const server = await guarded(() => ++attempts > 10 || Promise.reject(new Error("not yet")))
    const client = connected(Dealer, server, AS_CLIENT)
    await client.send("patient")
    await client.shutdown()
    assert.equal((await receiveText(server))[1], "patient")
  })

  it("that is final is not undone by a request that times out", async () => {
    const client = connected(Request, await guarded([]), AS_CLIENT)
    const abort = new AbortController()
    const request = failureOf(client.request("hello", abort))
    await nextEvent(client, "disconnect")
    const attempts = []
    client.events.on("connect:delay", event => attempts.push(event))
    abort.abort()
    await request
    await new Promise(setImmediate)
    assert.isEmpty(attempts)
  })
})

describe("PLAIN", () => {
  const ADA = {plainUsername: "ada", plainPassword: "sécret"}

  it("admits whom plainAuthenticator admits", async () => {
    const plainAuthenticator = (name, password, {address}) =>
      password === "sécret" && {userId: `${name} ${address}`}
    const server = await bound(Router, {plainServer: true, plainAuthenticator})
    assert.match((await attempt(server, ADA)).peer.userId, /^ada tcp:/)
    const {error} = await attempt(server, {...ADA, plainPassword: "wrong guess"})
    assert.equal(error.status, 400)
    assert.notInclude(inspect(error), "wrong guess")
  })

  it("admits nobody without an authenticator or a handler", async () => {
    const {error} = await attempt(await bound(Router, {plainServer: true}), ADA)
    assert.match(error.cause.message, /neither a plainAuthenticator nor a ZAP handler/)
  })
})

describe("a ZAP handler", () => {
  let context, handler
  beforeEach(async () => {
    handler = open(Reply, {context: (context = new Context())})
    await handler.bind("inproc://zeromq.zap.01")
  })

  it("names the user and adds metadata, which outranks the peer's", async () => {
    void handler
      .receive()
      .then(([, id]) =>
        handler.send(["1.0", id, "200", "", "ada", metadata({Role: "admin", identity: "ours"})]),
      )
    const {peer} = await attempt(await bound(Router, {context, ...AS_SERVER}))
    assert.deepEqual(
      [peer.userId, peer.metadata.get("Role"), peer.metadata.get("Identity")],
      ["ada", "admin", "ours"],
    )
  })

  it("gets a password in memory of its own, outside Node's shared pool", async () => {
    const server = await bound(Router, {context, plainServer: true})
    connected(Dealer, server, {plainUsername: "ada", plainPassword: "secret"})
    const password = (await handler.receive()).pop()
    assert.deepEqual([String(password), password.buffer.byteLength], ["secret", 6])
  })

  it("denies by going away mid-request", async () => {
    void handler.receive().then(() => handler.close())
    const {error} = await attempt(await bound(Router, {context, ...AS_SERVER}))
    assert.equal(error.status, 500)
    assert.match(error.cause.message, /went away/)
  })

  it(
    "denies by never answering",
    simulated(async ({bound, connected, timed}) => {
      const silent = await bound("Reply", {}, "inproc://zeromq.zap.01")
      const request = silent.receive()
      const server = await bound("Router", {zapDomain: "d", handshakeInterval: 700})
      connected("Dealer", server)
      const {ms, outcome} = await timed(nextFailure(server))
      assertTimes([ms], [700])
      assert.equal(outcome.error.status, 300)
      assert.equal(String((await request)[2]), "d")
    }, INSTANT),
  )

  it("is not asked when the socket has its own authenticator, or no domain under NULL", async () => {
    assert.exists((await attempt(await guarded([CLIENT.publicKey], {context}))).peer)
    assert.exists((await attempt(await bound(Router, {context}), {})).peer)
    assert.isFalse(handler.readable)
  })

  it("has to exist for a socket that has a zapDomain", async () => {
    handler.close()
    const {error} = await attempt(await bound(Router, {context, zapDomain: "d"}), {})
    assert.match(error.cause.message, /no ZAP handler/)
  })
})
