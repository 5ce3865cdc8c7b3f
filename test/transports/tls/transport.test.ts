import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {once} from "node:events"
import {Duplex, PassThrough} from "node:stream"
import {connect as connectTls} from "node:tls"
import * as draft from "../../../src/draft.js"
import * as zmq from "../../../src/index.js"
import {onHeldClock} from "../../simulator/simulate.js"
import {startProgram} from "../../support/child.js"
import {MockPeer, mockServer, relay} from "../../support/mock-peer.js"
import {nameFor, PAIRINGS} from "../../support/pairings.js"
import {
  HELD_BEAT,
  outlastHeartbeats,
  PATIENT_BEAT,
  sendUntilHeldBack,
} from "../../support/patience.js"
import {mockResolver} from "../../support/resolver.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  echo,
  MiB,
  nextEvent,
  nextFailure,
  numbers,
  open,
  portOf,
  receiveMany,
} from "../../support/sockets.js"
import {startMicrosocks} from "../../support/socks.js"
import {assertCarries, calling, DEMANDING, listening, reach} from "../../support/tls.js"
import {MECHANISMS, reasonOf} from "../../support/websocket.js"
import {bytes, message} from "../../support/wire.js"
import {identity, TLS} from "../../support/x509.js"

const TYPES = {...zmq, ...draft}
const BULK = Buffer.alloc(64 * 1024)
const {ca} = TLS
const bound = (Type, options = {}) => listening("tls", Type, options)
const nextTurn = () => new Promise(setImmediate)

describe("every socket type over tls://", () => {
  for (const [first, second, exchange] of PAIRINGS)
    for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS))
      it(`${first} and ${second}: ${mechanism}`, async () => {
        const binder = await bound(TYPES[second], {...asServer, ...nameFor(second)})
        const dialer = calling(TYPES[first], binder, asClient)
        await exchange(dialer, binder, (dish, group) => dish.join(group))
      })

  it("Stream, which hears of a peer only once that has passed", async () => {
    const stream = await bound(zmq.Stream, {tls: DEMANDING})
    await (await reach(stream)).rest()
    const peer = await reach(stream, TLS)
    const [id] = await stream.receive()
    peer.write("ping")
    assert.deepEqual(await stream.receive(), [id, Buffer.from("ping")])
    await stream.send([id, "pong"])
    await stream.send([id, ""])
    assert.equal(String(await peer.rest()), "pong")
  })
})

describe("a tls:// endpoint", () => {
  it("is named with its own scheme, and can be removed", async () => {
    const pull = await bound(zmq.Pull)
    const {lastEndpoint} = pull
    assert.match(lastEndpoint, /^tls:\/\/127.0.0.1:\d+$/)
    const push = calling(zmq.Push, `${lastEndpoint}/\n`)
    assert.match((await assertCarries(pull, push)).address, /^tls:\/\/127.0.0.1:\d+$/)
    push.disconnect(lastEndpoint)
    await pull.unbind(lastEndpoint)
    for (const use of [() => pull.bind("tls://a"), () => push.connect("tls://a")])
      assert.include((await assertCode(use, "EINVAL")).cause.message, "tls://host:port")
  })

  it("has the events of tcp", async () => {
    const [pull, push] = [await bound(zmq.Pull), open(zmq.Push, {tls: TLS})]
    const {events} = push
    push.connect(pull.lastEndpoint)
    for (const type of ["connect:delay", "connect", "handshake"])
      assert.include(await events.receive(), {type, address: pull.lastEndpoint})
  })

  it("applies tcpAcceptFilter", async () => {
    const pull = await bound(zmq.Pull, {tcpAcceptFilter: "192.0.2.0/24"})
    const refused = nextEvent(pull, "accept:error")
    await nextFailure(calling(zmq.Push, pull))
    assert.equal((await refused).error.code, "EACCES")
  })

  it("goes through socksProxy, and checks the name that it asked for", async function () {
    const {address: socksProxy} = await startMicrosocks(this)
    const pull = await bound(zmq.Pull, {tls: identity("localhost")})
    await assertCarries(pull, calling(zmq.Push, `tls://localhost:${portOf(pull)}`, {socksProxy}))
    const misnamed = await nextFailure(calling(zmq.Push, pull, {socksProxy}))
    assert.match(reasonOf(misnamed), /for another name/)
  })

  it("checks the name at every address, under the latest tls", async () => {
    const [A, B, C] = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
    const port = portOf(await bound(zmq.Pull))
    const listen = async (host, name) => {
      const pull = open(zmq.Pull, {tls: {...DEMANDING, ...identity(name)}})
      await pull.bind(`tls://${host}:${port}`)
      return pull
    }
    const [a, , c] = [await listen(A, "rpc.test"), await listen(B, B), await listen(C, "rpc.test")]
    let addresses = [A, B]
    mockResolver(() => addresses)
    const context = new zmq.Context({background: false})
    const push = open(zmq.Push, {context, tls: {ca, ...identity("old")}})
    push.connect(`tls://rpc.test:${port}`, {everyAddress: true})
    assert.match(reasonOf(await nextFailure(push)), /for another name/)
    assert.equal((await assertCarries(a, push)).certificate.subject, "CN=old")
    await assertCode(() => (push.tls = {}), "EINVAL")
    push.tls = {ca, ...identity("new")}
    addresses = [C]
    a.close()
    await c.waitForPeers()
    assert.equal(c.peers[0].certificate.subject, "CN=new")
  })
})

describe("a tls:// connection", () => {
  it("has nothing in clear", async () => {
    const pull = await bound(zmq.Pull, MECHANISMS.PLAIN[0])
    const tap = await relay(pull)
    await assertCarries(pull, calling(zmq.Push, tap, MECHANISMS.PLAIN[1]))
    assert.notMatch(tap.recorded().toString("latin1"), /PLAIN|secret|PUSH|hello/)
  })

  it("sends a silent server nothing but TLS's hello, and then gives up", async () => {
    const server = await mockServer()
    const endpoint = server.lastEndpoint.replace("tcp", "tls")
    const push = calling(zmq.Push, endpoint, {handshakeInterval: 20})
    const failure = nextFailure(push)
    await push.send("secret")
    const sent = await (await server.accept()).rest()
    assert.deepEqual([sent[0], sent.length], [0x16, 5 + sent.readUInt16BE(3)])
    assert.match(reasonOf(await failure), /TLS handshake timed out/)
  })

  it("from a silent client is closed, before TLS and after", async () => {
    const held = await onHeldClock()
    const pull = await bound(held.zmq.Pull, {handshakeInterval: 1000})
    for (const [dial, pattern] of [
      [MockPeer.dial, /TLS handshake timed out/],
      [reach, /the peer sent no greeting/],
    ] as any) {
      const [accepted, failure] = [nextEvent(pull, "accept"), nextFailure(pull)]
      const peer = await dial(pull)
      await (dial === reach ? peer.read(64) : accepted)
      await held.advance(1001)
      assert.match(reasonOf(await failure), pattern)
      await peer.rest()
    }
    assert.equal(pull.stats.handshakeFailures, 2)
  })

  it("in its TLS handshake counts against the limit of those that are pending", async () => {
    const pull = await bound(zmq.Pull, {backlog: 2048, handshakeInterval: 0})
    const failure = nextFailure(pull)
    const oldest = await MockPeer.dial(pull)
    for (let i = 0; i < 1024; i++) await MockPeer.dial(pull)
    assert.equal((await failure).error.code, "ENOBUFS")
    await oldest.rest()
    await assertCarries(pull)
  })

  it("in its TLS handshake does not hold up a close", async () => {
    const pull = await bound(zmq.Pull, {handshakeInterval: 0})
    const [peer] = await Promise.all([MockPeer.dial(pull), nextEvent(pull, "accept")])
    await pull.shutdown()
    assert.isEmpty(await peer.rest())
  })

  it("is closed if its client renegotiates", async () => {
    const pull = await bound(zmq.Pull)
    const peer = await (await reach(pull, {maxVersion: "TLSv1.2"})).handshake("PUSH")
    const closed = nextEvent(pull, "disconnect")
    peer.stream.renegotiate({}, () => undefined)
    assert.match(reasonOf(await closed), /renegotiation disabled/)
  })

  it("that has bad bytes behind its handshake can be closed at once, and the process ends well", async () => {
    const child = startProgram(`
      const stream = new zmq.Stream({tls: ${JSON.stringify(TLS)}, linger: 0})
      await stream.bind("tls://127.0.0.1:*")
      console.log(stream.lastEndpoint)
      const [id] = await stream.receive()
      await stream.send([id, ""]).catch(() => undefined)
      stream.close()`)
    const wire = (await MockPeer.dial({lastEndpoint: await child.line()})).stream
    const flights = new PassThrough()
    let count = 0
    flights.on("data", flight => wire.write(++count === 2 ? bytes(flight, "not TLS!") : flight))
    new MockPeer(
      connectTls({socket: Duplex.from({readable: wire, writable: flights}), host: "127.0.0.1", ca}),
    )
    assert.include(await child.done, {code: 0, stderr: ""})
  })

  it("tells a client why it is turned away, however soon that is", async () => {
    const denying = await bound(zmq.Pull, {zapDomain: "test"})
    assert.equal((await nextFailure(calling(zmq.Push, denying))).error.status, 500)
    const {error} = await nextFailure(calling(zmq.Push, await bound(zmq.Pull, AS_SERVER)))
    assert.equal(error.code, "ERR_ZMTP_MECHANISM_MISMATCH")
  })

  it("carries large frames whole, from a buffer that is then reused", async () => {
    const router = await bound(zmq.Router)
    void echo(router)
    const dealer = calling(zmq.Dealer, router)
    const source = randomBytes(3 * MiB)
    const sizes = [16_383, 16_384, 16_385, 65_536, 200_000, 3 * MiB, 1, 140_000]
    await dealer.waitForPeers()
    const buffer = Buffer.alloc(3 * MiB)
    for (const size of sizes) {
      source.copy(buffer)
      await dealer.send(buffer.subarray(0, size))
      buffer.fill(0)
    }
    for (const size of sizes)
      assert.isTrue((await dealer.receive())[0].equals(source.subarray(0, size)), `${size}`)
  })

  it("pushes back, and lingers for the slow reader", async () => {
    const pull = await bound(zmq.Pull, {receiveHighWaterMark: 2, ...PATIENT_BEAT})
    const push = calling(zmq.Push, pull, {sendHighWaterMark: 2, linger: -1, ...PATIENT_BEAT})
    await push.waitForPeers()
    const sent = await sendUntilHeldBack(push, count => {
      assert.isBelow(count, 2000, "nothing pushes back")
      return [BULK, String(count)]
    })
    const closing = push.shutdown()
    assert.deepEqual(await receiveMany(pull, sent), numbers(sent))
    await closing
    assert.equal(push.stats.dropped, 0)
  })

  it("delivers what came before the close to a reader that was full", async () => {
    const pull = await bound(zmq.Pull, {receiveHighWaterMark: 1})
    const peer = await (await reach(pull)).handshake("PUSH")
    peer.stream.end(Buffer.concat(numbers(50).map(number => message(number))))
    await once(peer.stream, "finish")
    assert.deepEqual(await receiveMany(pull, 50), numbers(50))
  })

  it("finds a dead peer, even while it is sending to it", async () => {
    const push = await bound(zmq.Push, {
      heartbeatInterval: 10,
      heartbeatTimeout: 40,
      sendTimeout: 0,
    })
    let event
    void nextEvent(push, "disconnect").then(one => (event = one))
    ;(await (await reach(push)).handshake("PULL")).stream.resume()
    while (!event) await push.send("tick").then(nextTurn, nextTurn)
    assert.match(reasonOf(event), /heartbeat timed out/)
  })

  it("keeps a silent peer that answers, even while it is sending to it", async () => {
    const held = await onHeldClock()
    const pull = await bound(zmq.Pull)
    const tap = await relay(pull)
    const push = calling(held.zmq.Push, tap, HELD_BEAT)
    await push.waitForPeers()
    const [peer] = push.peers
    void receiveMany(pull, Infinity).catch(() => undefined)
    void (async () => {
      for (;;) await push.send("tick").then(nextTurn)
    })().catch(() => undefined)
    await outlastHeartbeats(held.advance, () => tap.next("server"))
    assert.include(push.peers, peer)
  })

  it("lets a server drain without failing a call", async () => {
    const router = await bound(zmq.Router, AS_SERVER)
    let draining
    void router.serve(async ([text]) => {
      draining ??= router.drain()
      await nextTurn()
      return text
    })
    const dealer = calling(zmq.Dealer, router, AS_CLIENT)
    assert.equal(String(await dealer.request("last")), "last")
    await draining
  })

  it("delivers a burst before the process ends, and does not hold that when it is idle", async () => {
    const pull = await bound(zmq.Pull)
    const {done} = startProgram(`
      const push = new zmq.Push({tls: ${JSON.stringify(TLS)}, heartbeatInterval: 1000})
      push.connect("${pull.lastEndpoint}")
      await push.waitForPeers()
      for (let i = 0; i < 500; i++) await push.send(String(i))`)
    assert.deepEqual(await receiveMany(pull, 500), numbers(500))
    assert.include(await done, {code: 0, stderr: ""})
  })
})
