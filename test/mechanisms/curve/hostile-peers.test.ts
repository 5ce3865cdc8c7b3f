import {assert} from "chai"
import {inspect} from "node:util"
import {curveKeyPair, Dealer, Router, z85} from "../../../src/index.js"
import {MockCurveClient, MockCurveServer, sodiumReady} from "../../support/mock-curve.js"
import {MockPeer, mockServer, relay} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  nextEvent,
  open,
  receiveText,
} from "../../support/sockets.js"
import {
  bytes,
  frame,
  greeting,
  longHeader,
  named,
  ready,
  withByteChanged,
} from "../../support/wire.js"

/** X25519's points of small order, in canonical form and otherwise. */
const LOW_ORDER = [
  "00".repeat(32),
  "01" + "00".repeat(31),
  "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
  "5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
  ...["ec", "ed", "ee"].map(first => first + "ff".repeat(30) + "7f"),
  "00".repeat(31) + "80",
].map(hex => Buffer.from(hex, "hex"))

/** Every way to spoil a command: cut at each length, each byte changed, and a byte too long. */
function* spoilers(length) {
  for (let at = 0; at < length; at++) {
    yield body => body.subarray(0, at)
    yield body => withByteChanged(body, at)
  }
  yield body => bytes(body, [0])
}

/** The next disconnect must name its cause as a protocol error. */
async function nextProtocolError(socket) {
  for (;;) {
    const event = await socket.events.receive()
    if (event.type !== "disconnect") continue
    assert.match(event.error?.code, /^ERR_ZMTP_/, inspect(event.error))
    assert.isNotEmpty(event.error.cause.message)
    return `${event.error.code}: ${event.error.cause.message}`
  }
}

describe("a CURVE server and a hostile client", () => {
  let server, bystander, asked
  before(() => sodiumReady)

  beforeEach(async () => {
    asked = 0
    server = await bound(Router, {...AS_SERVER, curveAuthenticator: () => ++asked > 0})
    bystander = connected(Dealer, server, AS_CLIENT)
    await server.waitForPeers()
    asked = 0
    void server.events
  })

  /** The offender is dropped, nothing of its gets through, and the bystander carries on. */
  async function assertDropped(peer, pattern = /./) {
    assert.match(await nextProtocolError(server), pattern)
    await peer.rest()
    await bystander.send("carrying on")
    assert.equal((await receiveText(server))[1], "carrying on")
  }

  const welcomed = async () => (await MockCurveClient.dial(server)).sayHello()

  it("speaks to an honest mock, with libzmq's nonces and flags", async () => {
    const client = await MockCurveClient.join(server)
    client.peer.write(frame(client.seal("a", {flags: 1})), frame(client.seal("b")))
    await server.send(await server.receive())
    const seen = []
    for (let i = 0; i < 3; i++) {
      // Only now, or an I/O thread might answer it before it had the echo to send.
      if (i === 2) client.peer.write(frame(client.seal(named("PING", [0, 0], "ctx"), {flags: 2})))
      const {outerFlags, nonce, flags, text} = await client.readMessage()
      seen.push([outerFlags, nonce, flags, String(text)])
    }
    assert.deepEqual(seen, [
      [0, 2n, 1, "a"],
      [0, 3n, 0, "b"],
      [0, 4n, 2, "\x04PONGctx"],
    ])
  })

  it("refuses every spoilt HELLO", async () => {
    for (const spoil of spoilers(200)) {
      const client = await MockCurveClient.dial(server)
      client.send(spoil(client.hello()))
      await assertDropped(client.peer)
    }
  })

  it("refuses every spoilt INITIATE, without asking the authenticator", async () => {
    for (const spoil of spoilers(279)) {
      const client = await welcomed()
      const initiate = client.initiate()
      assert.lengthOf(initiate, 279)
      client.send(spoil(initiate))
      await assertDropped(client.peer)
    }
    assert.equal(asked, 0)
  })

  it("refuses every spoilt MESSAGE", async () => {
    for (const spoil of spoilers(37)) {
      const client = await MockCurveClient.join(server)
      client.peer.write(frame(spoil(client.seal("text"))))
      await assertDropped(client.peer)
    }
  })

  it("refuses commands out of order", async () => {
    for (const name of ["WELCOME", "INITIATE", "READY", "MESSAGE", "PING"]) {
      const client = await MockCurveClient.dial(server)
      client.send(named(name, Buffer.alloc(300)))
      await assertDropped(client.peer, /UNEXPECTED_COMMAND.*when HELLO was expected/)
    }
    for (const next of [
      c => c.hello(),
      c => c.seal("early"),
      () => named("READY", Buffer.alloc(30)),
    ]) {
      const client = await welcomed()
      client.send(next(client))
      await assertDropped(client.peer, /when INITIATE was expected/)
    }
    for (const next of [c => c.hello(), c => c.initiate(), () => named("PING", [0, 0])]) {
      const client = await MockCurveClient.join(server)
      client.send(next(client))
      await assertDropped(client.peer, /other than MESSAGE/)
    }
  })

  it("refuses a message that does not wait for the verdict", async () => {
    server.curveAuthenticator = () => new Promise(() => undefined)
    for (const flags of [0, 4]) {
      const client = await welcomed()
      client.peer.write(bytes(frame(client.initiate(), 4), frame(client.seal("early"), flags)))
      await assertDropped(client.peer, /UNEXPECTED_COMMAND/)
    }
  })

  it("refuses its own commands, reflected", async () => {
    const early = await MockCurveClient.dial(server)
    early.send(early.hello())
    early.send((await early.peer.readFrame()).body)
    await assertDropped(early.peer, /sent WELCOME/)

    const client = await MockCurveClient.join(server, {properties: {Identity: "mock"}})
    await server.send(["mock", "first"])
    await server.send(["mock", "second"])
    await client.readMessage()
    client.peer.write(frame((await client.readMessage()).body))
    await assertDropped(client.peer, /CRYPTOGRAPHIC/)
  })

  it("refuses a vouch for another connection, another server or another key", async () => {
    const other = z85.decode(curveKeyPair().publicKey)
    for (const [lie, pattern] of [
      [{vouchFor: other}, /KEY_EXCHANGE/],
      [{vouchTo: other}, /KEY_EXCHANGE/],
      [{claimedKey: other}, /vouch does not decrypt/],
    ] as any) {
      const client = await welcomed()
      client.send(client.initiate(lie))
      await assertDropped(client.peer, pattern)
    }
    assert.equal(asked, 0)
  })

  it("refuses low-order keys, transient or permanent", async () => {
    for (const key of LOW_ORDER) {
      const early = await MockCurveClient.dial(server)
      early.send(early.hello({key}))
      await assertDropped(early.peer, /low-order/)
      const late = await welcomed()
      late.send(late.initiate({claimedKey: key}))
      await assertDropped(late.peer, /low-order/)
    }
  })

  it("refuses a HELLO whose signature is not zeros", async () => {
    const client = await MockCurveClient.dial(server)
    client.send(client.hello({text: Buffer.alloc(64, 1)}))
    await assertDropped(client.peer, /MALFORMED_COMMAND_HELLO/)
  })

  it("refuses the cookie of another connection, even from the same transient key", async () => {
    const first = await welcomed()
    const second = await MockCurveClient.dial(server)
    second.transient = first.transient
    await second.sayHello()
    second.send(first.initiate())
    await assertDropped(second.peer, /cookie was not issued to this connection/)
  })

  it("refuses a whole recorded session", async () => {
    const tap = await relay(server)
    await connected(Dealer, tap, AS_CLIENT).send("pay once")
    assert.equal((await receiveText(server))[1], "pay once")
    const replay = await MockPeer.dial(server)
    replay.write(tap.recorded())
    await assertDropped(replay, /replay/)
    assert.equal(asked, 1)
  })

  it("accepts an INITIATE that repeats HELLO's nonce, but not one that lowers it", async () => {
    await MockCurveClient.join(server, {nonce: 1n})
    assert.lengthOf(server.peers, 2)
    const client = await welcomed()
    client.send(client.initiate({nonce: 0n}))
    await assertDropped(client.peer, /INVALID_SEQUENCE/)
  })

  for (const edge of [4n, 2n ** 32n, 2n ** 53n, 2n ** 64n - 2n]) {
    it(`counts nonces across ${edge}, and accepts none repeated or lowered`, async () => {
      for (const stale of [edge + 1n, edge, edge - 1n, 3n]) {
        const client = await MockCurveClient.join(server, {nonce: edge - 2n})
        for (const nonce of [edge - 1n, edge, edge + 1n]) {
          client.peer.write(frame(client.seal(String(nonce), {nonce})))
          assert.equal((await receiveText(server))[1], String(nonce))
        }
        client.peer.write(frame(client.seal("stale", {nonce: stale})))
        await assertDropped(client.peer, /INVALID_SEQUENCE/)
      }
    })
  }

  it("notices a frame that was left out, and joins no two messages", async () => {
    const client = await MockCurveClient.join(server)
    const [verb, , other] = [
      client.seal("delete", {flags: 1}),
      client.seal("tmp"),
      client.seal("photos"),
    ]
    client.peer.write(frame(verb), frame(other))
    await assertDropped(client.peer, /INVALID_SEQUENCE.*left out/)
    assert.isFalse(server.readable)
  })

  it("notices that the first MESSAGE was left out, or exactly 2^32 of them", async () => {
    for (const nonce of [4n, 2n ** 32n + 3n]) {
      const client = await MockCurveClient.join(server)
      client.peer.write(frame(client.seal("late", {nonce})))
      await assertDropped(client.peer, /INVALID_SEQUENCE/)
    }
  })

  it("refuses a first MESSAGE whose nonce does not exceed INITIATE's", async () => {
    const client = await MockCurveClient.join(server, {nonce: 7n})
    client.peer.write(frame(client.seal("stale", {nonce: 7n})))
    await assertDropped(client.peer, /INVALID_SEQUENCE/)
  })

  it("goes by the flags inside the box alone", async () => {
    const client = await MockCurveClient.join(server)
    client.peer.write(frame(client.seal("one"), 1), frame(client.seal("two"), 4))
    assert.deepEqual((await receiveText(server)).slice(1), ["one"])
    assert.deepEqual((await receiveText(server)).slice(1), ["two"])
  })

  it("refuses a downgrade", async () => {
    for (const [opening, pattern] of [
      [bytes(greeting("NULL"), ready("DEALER"), frame("plain")), /MECHANISM_MISMATCH.*NULL/],
      [greeting("PLAIN"), /MECHANISM_MISMATCH.*PLAIN/],
      [bytes([0xff], Buffer.alloc(8), [0x7f, 1, 5, 0, 0], frame("plain")), /ZMTP 2\.0/],
      [bytes([1, 0, 6, 0], "plain"), /ZMTP 1\.0/],
    ] as any) {
      const peer = await MockPeer.dial(server)
      peer.write(opening)
      await assertDropped(peer, pattern)
    }
  })

  it("refuses oversized commands from their header", async () => {
    for (const client of [await MockCurveClient.dial(server), await welcomed()]) {
      client.peer.write(longHeader(4, 64 * 1024 + 1))
      await assertDropped(client.peer, /the limit is 65536/)
    }
    const client = await MockCurveClient.join(server)
    client.peer.write(longHeader(0, 2 ** 30 + 34))
    await assertDropped(client.peer, /size limit/)
  })

  it("does not believe a peer's own User-Id", async () => {
    await MockCurveClient.join(server, {properties: {"user-ID": "root", "X-Colour": "red"}})
    const peer = server.peers[1]
    assert.deepEqual(
      [peer.userId, peer.claims.get("User-Id"), peer.claims.get("x-colour")],
      [undefined, undefined, "red"],
    )
  })
})

describe("a CURVE client and a hostile server", () => {
  let listener, client
  before(() => sodiumReady)

  beforeEach(async () => {
    listener = await mockServer()
    client = open(Dealer, {...AS_CLIENT, reconnectInterval: 1})
    void client.events
    client.connect(listener.lastEndpoint)
  })

  async function assertDropped(mock, pattern = /./) {
    assert.match(await nextProtocolError(client), pattern)
    assert.isEmpty(await mock.peer.rest())
  }

  it("sends libzmq's sizes and nonces to an honest mock, and nothing before READY", async () => {
    await client.send("queued")
    const mock = await MockCurveServer.accept(listener)
    const initiate = await mock.sayWelcome()
    assert.equal(mock.peer.stream.readableLength, 0)
    mock.send(mock.ready())
    const nonces = [
      mock.hello.readBigUInt64BE(112),
      initiate.readBigUInt64BE(105),
      (await mock.readMessage()).nonce,
    ]
    assert.deepEqual([mock.hello.length, nonces], [200, [1n, 2n, 3n]])
  })

  it("refuses every spoilt WELCOME, and keeps its messages to itself", async () => {
    await client.send("secret")
    for (const spoil of spoilers(168)) {
      const mock = await MockCurveServer.accept(listener)
      mock.send(spoil(mock.welcome()))
      await assertDropped(mock)
    }
  })

  it("refuses every spoilt READY", async () => {
    await client.send("secret")
    for (const spoil of spoilers(52)) {
      const mock = await MockCurveServer.accept(listener)
      await mock.sayWelcome()
      mock.send(spoil(mock.ready()))
      await assertDropped(mock)
    }
  })

  it("refuses a low-order transient key", async () => {
    for (const key of LOW_ORDER) {
      const mock = await MockCurveServer.accept(listener)
      mock.send(mock.welcome({key}))
      await assertDropped(mock, /low-order/)
    }
  })

  it("refuses its own commands reflected, and others out of order", async () => {
    let mock = await MockCurveServer.accept(listener)
    mock.send(mock.hello)
    await assertDropped(mock, /both sides are CURVE clients/)
    mock = await MockCurveServer.accept(listener)
    mock.send(mock.ready())
    await assertDropped(mock, /READY when WELCOME/)
    mock = await MockCurveServer.accept(listener)
    mock.send(await mock.sayWelcome())
    await assertDropped(mock, /INITIATE when READY/)
  })

  it("refuses a MESSAGE that repeats READY's nonce", async () => {
    const mock = await MockCurveServer.accept(listener)
    await mock.sayWelcome()
    mock.send(mock.ready())
    mock.peer.write(frame(mock.seal("stale", {nonce: 1n})))
    await assertDropped(mock, /INVALID_SEQUENCE/)
  })

  it("refuses a downgrade", async () => {
    await client.send("secret")
    for (const mechanism of ["NULL", "PLAIN"]) {
      const peer = await (await listener.accept()).greet(mechanism)
      await assertDropped({peer}, /MECHANISM_MISMATCH/)
    }
  })

  it("retries after ERROR 300 and 500, and after 400 only when told to connect again", async () => {
    client.events.close()
    const fresh = await mockServer()
    const socket = open(Dealer, AS_CLIENT)
    const events = []
    socket.events
      .on("connect:retry", () => events.push("retry"))
      .on("handshake:error:auth", ({error}) => events.push(error.status))
    socket.connect(fresh.lastEndpoint)
    for (const status of ["300", "500", "400"]) {
      const mock = await MockCurveServer.accept(fresh)
      await mock.sayWelcome()
      const dropped = nextEvent(socket, "disconnect")
      mock.send(named("ERROR", [3], status))
      await dropped
    }
    socket.connect(fresh.lastEndpoint)
    await MockCurveServer.accept(fresh)
    assert.deepEqual(events, [300, "retry", 500, "retry", 400])
  })
})
