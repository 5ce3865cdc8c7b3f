import {assert} from "chai"
import {inspect} from "node:util"
import {
  Context,
  curveKeyPair,
  Dealer,
  Publisher,
  Pull,
  Push,
  Reply,
  Request,
  Router,
  z85,
} from "../../src/index.js"
import {withEnoughTime} from "../support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  CLIENT,
  connected,
  failureOf,
  freshEndpoint,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SERVER,
  until,
} from "../support/sockets.js"
import {metadata} from "../support/wire.js"

/** What the server makes of one client: its Peer, or the error of the failed handshake. */
async function attempt(server, options = AS_CLIENT as object) {
  const outcome = Promise.race([nextEvent(server, "handshake"), nextFailure(server)])
  connected(Dealer, server, {reconnectInterval: -1, ...options})
  const {peer, error} = await outcome
  return {peer, error}
}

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

  it("as an iterator serves more than one handshake", async () => {
    const server = await guarded([CLIENT.publicKey].values())
    for (let i = 0; i < 2; i++) assert.exists((await attempt(server)).peer)
  })

  it("as a function gets the key and the address, and names the user", async () => {
    const calls = []
    const server = await guarded(async (...given) => calls.push(given) && {userId: "ada"})
    const client = connected(Dealer, server, {...AS_CLIENT, routingId: "id"})
    await client.send("hello")
    const {frames, peer} = await server.receiveFrom()
    assert.deepEqual(frames.map(String), ["id", "hello"])
    assert.include(peer, {userId: "ada", publicKey: CLIENT.publicKey, socketType: "DEALER"})
    assert.deepEqual([String(peer.routingId), peer.metadata.get("socket-type")], ["id", "DEALER"])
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

  it("denies on a throw, a rejection or silence, and says so", async () => {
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
    await withEnoughTime(100, async handshakeInterval => {
      const silent = await guarded(() => new Promise(() => undefined), {handshakeInterval})
      const {error} = await attempt(silent)
      if (error.code === "ETIMEDOUT") return false
      assert.equal(error.status, 300)
      assert.match(error.cause.message, /no answer within handshakeInterval/)
      return true
    })
  })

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

  it("that never lifts does not make linger endless", async () => {
    const client = connected(
      Dealer,
      await guarded(() => Promise.reject(new Error("never"))),
      AS_CLIENT,
    )
    await client.send("hopeless")
    await client.shutdown()
    assert.include(client.stats, {dropped: 1, handshakeFailures: 5})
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

  it("denies by never answering", () =>
    withEnoughTime(50, async handshakeInterval => {
      const server = await bound(Router, {context, zapDomain: "d", handshakeInterval})
      const {error} = await attempt(server, {})
      if (error.code === "ETIMEDOUT") return false
      assert.equal(error.status, 300)
      return true
    }))

  it("is not asked when the socket has its own authenticator, or no domain under NULL", async () => {
    assert.exists((await attempt(await guarded([CLIENT.publicKey], {context}))).peer)
    assert.exists((await attempt(await bound(Router, {context}), {})).peer)
    assert.isFalse(handler.readable)
  })

  it("has to exist under zapEnforceDomain", async () => {
    handler.close()
    assert.exists((await attempt(await bound(Router, {context, zapDomain: "d"}), {})).peer)
    const {error} = await attempt(
      await bound(Router, {context, zapDomain: "d", zapEnforceDomain: true}),
      {},
    )
    assert.match(error.cause.message, /no ZAP handler/)
  })
})

describe("a mistake in configuration", () => {
  const other = curveKeyPair()
  for (const [options, pattern] of [
    [{curveSeverKey: SERVER.publicKey}, /Dealer has no option "curveSeverKey".*"curveServerKey"/],
    [{curveServerKey: undefined}, /curveServerKey/],
    [{curveSecretKey: null}, /curveSecretKey/],
    [{curveSecretKey: SERVER.secretKey.slice(1)}, /curveSecretKey.*39 characters/],
    [{...AS_SERVER, curveAuthenticator: undefined}, /curveAuthenticator/],
    [{...AS_SERVER, curveAuthenticator: CLIENT.publicKey}, /curveAuthenticator/],
    [
      {...AS_SERVER, curveAuthenticator: [CLIENT.publicKey, "short"]},
      /Entry 2 of curveAuthenticator/,
    ],
    [{plainServer: true, plainAuthenticator: undefined}, /plainAuthenticator/],
    [{...AS_SERVER, curvePublicKey: other.publicKey}, /curvePublicKey is not/],
    [{curveSecretKey: SERVER.secretKey}, /curveSecretKey has no role/],
    [{...AS_SERVER, curveServer: false}, /no role/],
    [{curveServer: true}, /needs curveSecretKey/],
    [
      {curveServerKey: SERVER.publicKey, curvePublicKey: CLIENT.publicKey},
      /needs its curveSecretKey/,
    ],
    [{curveAuthenticator: []}, /curveAuthenticator works only on a CURVE server/],
    [{...AS_CLIENT, curveAuthenticator: []}, /curveAuthenticator works only/],
    [{...AS_SERVER, plainAuthenticator: () => true}, /plainAuthenticator works only/],
    [{...AS_CLIENT, plainUsername: "ada"}, /cannot be combined/],
    [{interface: "lo"}, /not supported.*interface/],
    [{tcpAcceptFilter: "10.0.0.0/33"}, /tcpAcceptFilter/],
  ] as any) {
    it(`throws ${pattern} before any connection`, async () => {
      for (const method of ["bind", "connect"]) {
        const error = await failureOf(() => open(Dealer, options)[method](freshEndpoint("ipc")))
        assert.match(error.message, pattern)
        assert.notInclude(inspect(error), SERVER.secretKey.slice(1, 20))
      }
    })
  }

  it("throws for an authenticator on a socket that is already listening in clear", async () => {
    const server = await bound(Router)
    assert.throws(() => (server.curveAuthenticator = []), /only on a CURVE server/)
  })

  it("is not a later curveServer = false on a client", () => {
    assert.equal(open(Dealer, {...AS_CLIENT, curveServer: false}).securityMechanism, "curve")
  })
})

describe("secrets", () => {
  it("are in no view of a socket, a peer or an event", async () => {
    const server = await bound(Router, AS_SERVER)
    const event = nextEvent(server, "handshake")
    const client = connected(Dealer, server, AS_CLIENT)
    const things = [server, client, await event, server.peers, server.events, server.context]
    const shown =
      inspect(things, {depth: 20, showHidden: true, getters: true}) + JSON.stringify(things)
    for (const {secretKey} of [SERVER, CLIENT]) {
      assert.notInclude(shown, secretKey)
      assert.notInclude(shown, inspect(z85.decode(secretKey)).slice(8, 40))
    }
    await assertCode(() => server.curveSecretKey, "EINVAL")
  })

  it("are copied from the caller's buffer, which is left alone", async () => {
    const secret = z85.decode(SERVER.secretKey)
    const server = open(Router, {curveServer: true, curveSecretKey: secret})
    secret.fill(7)
    await server.bind(freshEndpoint())
    assert.exists((await attempt(server)).peer)
    await server.shutdown()
    assert.deepEqual(secret, Buffer.alloc(32, 7))
  })
})

describe("a failed handshake", () => {
  for (const [what, Server, asServer, asClient, pattern] of [
    ["another mechanism", Pull, AS_SERVER, {}, /peer uses the CURVE mechanism/],
    [
      "a wrong server key",
      Pull,
      AS_SERVER,
      {curveServerKey: CLIENT.publicKey},
      /curveServerKey is probably the wrong key/,
    ],
    ["a denied key", Pull, {...AS_SERVER, curveAuthenticator: []}, AS_CLIENT, /denied our key/],
    ["socket types that do not pair", Publisher, {}, {}, /types do not pair: the peer is PUB/],
    [
      "socket types that do not pair under CURVE",
      Publisher,
      AS_SERVER,
      AS_CLIENT,
      /types do not pair/,
    ],
  ] as any) {
    it(`explains ${what} in a warning, and in a later timeout`, async () => {
      const warnings = captureWarnings()
      const server = await bound(Server, asServer)
      const client = connected(Push, server, {
        ...asClient,
        immediate: true,
        sendTimeout: 0,
        reconnectInterval: 1,
      })
      await until(
        () =>
          warnings.length > 0 && (client.stats.handshakeFailures > 2 || what === "a denied key"),
      )
      assert.lengthOf(warnings, 1)
      assert.match(warnings[0].message, pattern)
      assert.include(warnings[0].message, server.lastEndpoint)
      assert.match((await assertCode(client.send("x"), "EAGAIN")).cause.message, pattern)
    })
  }

  it("gives no warning when events are observed, and does not reset the back-off", async () => {
    const warnings = captureWarnings()
    const client = open(Push, {reconnectInterval: 1, reconnectMaxInterval: 100})
    const intervals = []
    client.events.on("connect:retry", ({interval}) => intervals.push(interval))
    client.connect((await bound(Pull, AS_SERVER)).lastEndpoint)
    await until(() => intervals.length >= 4)
    assert.deepEqual([intervals.slice(0, 4), warnings], [[1, 2, 4, 8], []])
  })
})
