import {assert} from "chai"
import {once} from "node:events"
import {connect, createServer} from "node:net"
import * as draft from "../../../src/draft.js"
import * as zmq from "../../../src/index.js"
import {onHeldClock} from "../../simulator/simulate.js"
import {startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {MockPeer, mockServer, relay} from "../../support/mock-peer.js"
import {nameFor, PAIRINGS} from "../../support/pairings.js"
import {
  HELD_BEAT,
  outlastHeartbeats,
  PATIENT_BEAT,
  sendUntilHeldBack,
} from "../../support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  CLIENT,
  failureOf,
  MiB,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  until,
} from "../../support/sockets.js"
import {
  boundAt,
  dialling,
  MECHANISMS,
  mockWsServer,
  OP,
  portIn,
  reasonOf,
  SCHEMES,
  wsFrame,
  WsPeer,
  zws,
  zwsReady,
} from "../../support/websocket.js"
import {bytes, named} from "../../support/wire.js"
import {identity, TLS} from "../../support/x509.js"

const TYPES = {...zmq, ...draft}
const BULK = Buffer.alloc(64 * 1024)

/** Sends numbered messages until there has been no room for a while. Returns how many. */
async function fill(socket, body = BULK) {
  await socket.waitForPeers(1)
  return sendUntilHeldBack(socket, sent => {
    assert.isBelow(sent, 2000, "nothing pushes back")
    return [body, String(sent)]
  })
}

// On ws://, each is tested against libzmq, which has no wss://.
describe("every socket type over wss://", () => {
  for (const [first, second, exchange] of PAIRINGS)
    for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS)) {
      const firstBinds = mechanism === "CURVE"
      it(`${first} and ${second}, the ${firstBinds ? "first" : "second"} binds: ${mechanism}`, async () => {
        const [Binder, Dialer] = firstBinds ? [first, second] : [second, first]
        const names = firstBinds ? [{}, nameFor(second)] : [nameFor(second), {}]
        const binder = await boundAt(TYPES[Binder], {...asServer, ...names[0]}, "wss")
        const dialer = dialling(TYPES[Dialer], binder, {...asClient, ...names[1]})
        const join = (dish, group) => dish.join(group)
        await (firstBinds ? exchange(binder, dialer, join) : exchange(dialer, binder, join))
      })
    }

  it("but Stream", async () => {
    await assertCode(() => open(zmq.Stream).bind("ws://127.0.0.1:*"), "ENOCOMPATPROTO")
  })
})

for (const scheme of SCHEMES)
  describe(`a ${scheme}:// connection`, () => {
    it("names its peer, and leaves the sender's buffer alone", async () => {
      const pull = await boundAt(zmq.Pull, {}, scheme)
      const body = Buffer.alloc(100_000, 7)
      await dialling(zmq.Push, pull).send(body)
      const {frames, peer} = await pull.receiveFrom()
      assert.match(peer.address, new RegExp(`^${scheme}://127.0.0.1:\\d+$`))
      for (const seen of [body, frames[0]]) assert.isTrue(seen.equals(Buffer.alloc(100_000, 7)))
      assert.include(frames[0], {byteOffset: 0, length: frames[0].buffer.byteLength})
    })

    it("is remade, with its subscriptions", async () => {
      const before = await boundAt(zmq.XPublisher, {}, scheme)
      const subscriber = dialling(zmq.Subscriber, before)
      subscriber.subscribe("a")
      await before.receive()
      await before.shutdown()
      const after = open(zmq.XPublisher, {tls: TLS})
      await after.bind(subscriber.lastEndpoint)
      assert.deepEqual(await receiveText(after), ["\x01a"])
    })

    for (const [name, limit] of Object.entries({
      receiveHighWaterMark: {receiveHighWaterMark: 2},
      maxPeerMemory: {maxPeerMemory: 200_000},
    })) {
      it(`pushes back at ${name}, and lingers for the slow reader`, async () => {
        const pull = await boundAt(zmq.Pull, {...limit, ...PATIENT_BEAT}, scheme)
        const push = dialling(zmq.Push, pull, {sendHighWaterMark: 2, linger: -1, ...PATIENT_BEAT})
        const sent = await fill(push)
        const closing = push.shutdown()
        assert.deepEqual(await receiveMany(pull, sent), numbers(sent))
        await closing
        assert.equal(push.stats.dropped, 0)
      })

      it(`outlives its heartbeats while it is paused at ${name}`, async () => {
        const {zmq, advance} = await onHeldClock()
        const pull = await boundAt(zmq.Pull, {...limit, ...HELD_BEAT}, scheme)
        const tap = await relay(pull)
        const push = dialling(zmq.Push, tap, {linger: -1, ...HELD_BEAT})
        await Promise.all([push.waitForPeers(), pull.waitForPeers()])
        const lost = Promise.race([pull, push].map(socket => nextEvent(socket, "disconnect")))
        for (const number of numbers(300)) void push.send([BULK, number])
        await until(() => pull.readable)
        assert.notExists(
          await Promise.race([lost, outlastHeartbeats(advance, () => tap.next("server"))]),
        )
        const closing = push.shutdown()
        assert.deepEqual(await receiveMany(pull, 300), numbers(300))
        await closing
        assert.equal(push.stats.dropped, 0)
      })
    }

    it("delivers what came before the close to a reader that was full", async () => {
      const pull = await boundAt(zmq.Pull, {receiveHighWaterMark: 1}, scheme)
      const peer = await WsPeer.enter(pull, "PUSH")
      peer.write(bytes(...numbers(50).map(number => zws(0, number)), wsFrame("", {op: OP.close})))
      await peer.rest()
      assert.deepEqual(await receiveMany(pull, 50), numbers(50))
    })

    it("is revoked, and the denial then reaches its client", async () => {
      const allowed = new Set([CLIENT.publicKey])
      const pull = await boundAt(zmq.Pull, {...AS_SERVER, curveAuthenticator: allowed}, scheme)
      const push = dialling(zmq.Push, pull, AS_CLIENT)
      const denial = nextEvent(push, "handshake:error:auth")
      for (const number of numbers(3)) await push.send(number)
      await pull.receive()
      allowed.clear()
      assert.equal(
        pull.revoke(peer => peer.publicKey === CLIENT.publicKey),
        1,
      )
      assert.equal((await denial).error.status, 400)
      assert.isFalse(pull.readable)
    })

    it("tells a client of a denial that follows the upgrade at once", async () => {
      const pull = await boundAt(zmq.Pull, {zapDomain: "test", zapEnforceDomain: true}, scheme)
      const {error} = await nextFailure(dialling(zmq.Push, pull))
      assert.equal(error.status, 500)
    })

    it("finds a dead peer, even while it is sending to it", async () => {
      const beats = {heartbeatInterval: 10, heartbeatTimeout: 40}
      const push = await boundAt(zmq.Publisher, beats, scheme)
      const dropped = nextEvent(push, "disconnect")
      const peer = await WsPeer.enter(push, "SUB")
      peer.write(zws(0, "\x01"))
      peer.stream.resume()
      let event
      void dropped.then(one => (event = one))
      while (!event) await push.send("tick").then(() => new Promise(setImmediate))
      assert.match(reasonOf(event), /heartbeat timed out/)
    })

    it("keeps a silent peer that answers, even while it is sending to it", async () => {
      const held = await onHeldClock()
      const pull = await boundAt(zmq.Pull, {}, scheme)
      const tap = await relay(pull)
      const push = dialling(held.zmq.Push, tap, HELD_BEAT)
      await push.waitForPeers()
      const [peer] = push.peers
      void receiveMany(pull, Infinity).catch(() => undefined)
      void (async () => {
        for (;;) await push.send("tick").then(() => new Promise(setImmediate))
      })().catch(() => undefined)
      await outlastHeartbeats(held.advance, () => tap.next("server"))
      assert.include(push.peers, peer)
    })

    it("answers each kind of ping in kind", async () => {
      const peer = await WsPeer.enter(await boundAt(zmq.Pull, {}, scheme), "PUSH")
      peer.write(wsFrame("wire", {op: OP.ping}))
      assert.deepEqual(await peer.readMessage(), {op: OP.pong, body: bytes("wire")})
      peer.write(zws(2, named("PING", [0, 0], "page")))
      assert.deepEqual((await peer.readMessage()).body, bytes([2], named("PONG", "page")))
    })

    it("goes through socksProxy, which resolves the name", async () => {
      const tls = {...identity("far.test"), ca: TLS.ca}
      const pull = await boundAt(zmq.Pull, {tls}, scheme)
      const proxy = await mockServer()
      const socksProxy = proxy.lastEndpoint.slice("tcp://".length)
      await dialling(zmq.Push, `${scheme}://far.test:7/zmq`, {socksProxy}).send("through")
      const client = await proxy.accept()
      await client.read((await client.read(2))[1])
      client.write(bytes([5, 0]))
      assert.deepEqual(await client.read(15), bytes([5, 1, 0, 3, 8], "far.test", [0, 7]))
      client.write(bytes([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]))
      client.stream
        .pipe(new MockPeer(connect(portIn(pull), "127.0.0.1")).stream)
        .pipe(client.stream)
      assert.deepEqual(await receiveText(pull), ["through"])
    })

    it("does not hold the process when it is idle", async () => {
      const {done} = startProgram(`
        const tls = ${JSON.stringify(TLS)}
        const [pull, push] = [new zmq.Pull({tls}), new zmq.Push({tls, heartbeatInterval: 10})]
        await pull.bind("${scheme}://127.0.0.1:*")
        push.connect(pull.lastEndpoint)
        await push.send("one")
        console.log(String(await pull.receive()))`)
      assert.include(await done, {code: 0, stdout: "one\n", stderr: ""})
    })

    it("does not hold the process when it is half closed, broken or not yet upgraded", async () => {
      const child = startProgram(`
        const router = new zmq.Router({tls: ${JSON.stringify(TLS)}, linger: 50})
        await router.bind("${scheme}://127.0.0.1:*")
        console.log(router.lastEndpoint)
        const [id] = await router.receive()
        await router.send([id, "bye"])
        await router.receive()
        router.peers[0].disconnect()`)
      const server = {lastEndpoint: await child.line()}
      const enter = () => WsPeer.enter(server, "DEALER", {allowHalfOpen: true})
      const [deaf, closing, broken, last] = [
        await enter(),
        await enter(),
        await enter(),
        await enter(),
      ]
      await WsPeer.reach(server)
      await WsPeer.upgrade(
        server,
        {"Sec-WebSocket-Protocol": "ZWS2.0-CURVE"},
        {allowHalfOpen: true},
      )
      deaf.write(zws(0, "hello"))
      await deaf.readMessage()
      closing.write(wsFrame("", {op: OP.close}))
      broken.write(wsFrame("x", {masked: false}))
      await Promise.all([closing.readMessage(), broken.readMessage()])
      last.write(zws(0, "done"))
      assert.include(await child.done, {code: 0, stderr: ""})
    })
  })

describe("a lost ws:// connection", () => {
  async function greeted(server) {
    const peer = await server.accept()
    await peer.agree()
    peer.write(zwsReady("PULL", {masked: false}))
    await peer.readMessage()
    return peer
  }

  it("keeps its queue, and counts the messages that it was writing", async () => {
    const server = await mockWsServer()
    const push = dialling(zmq.Push, server, {sendHighWaterMark: 2})
    const first = await greeted(server)
    const sent = await fill(push, Buffer.alloc(20_000))
    // The kernel still delivers all that it has taken.
    first.write(wsFrame("", {op: OP.close, masked: false}))
    const second = await greeted(server)
    const seen = []
    const read = async peer => {
      while (seen.length === 0 || seen.at(-1) !== String(sent - 1)) {
        const {body} = await peer.readMessage()
        if (body[0] === 0) seen.push(String(bytes(body).subarray(1)))
      }
    }
    await read(first).catch(() => undefined)
    await read(second)
    assert.includeOrderedMembers(seen.slice(-2), numbers(sent).slice(-2))
    assert.isAtLeast(seen.length + push.stats.dropped, sent)
    assert.lengthOf(new Set(seen), seen.length)
  })

  it("is not written to if the peer left while we were blocked", async () => {
    const server = await mockWsServer()
    const push = dialling(zmq.Push, server)
    const first = await greeted(server)
    await push.waitForPeers(1)
    first.stream.destroy()
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 80)
    await push.send("kept")
    assert.equal(String((await (await greeted(server)).readMessage()).body), "\0kept")
  })

  it("is seen to end, though the peer never takes what we wrote", async () => {
    const push = await boundAt(zmq.Push)
    const peer = await WsPeer.enter(push, "PULL", {allowHalfOpen: true})
    const lost = nextEvent(push, "disconnect")
    // More than both kernel buffers hold.
    await push.send(Buffer.alloc(12 * MiB))
    await peer.read(2)
    peer.stream.end()
    await lost
    await until(() => push.stats.dropped === 1)
  })
})

describe("WebSocket paths", () => {
  const at = (socket, path) => socket.lastEndpoint.replace(/(:\d+)\/.*/, `$1${path}`)

  async function beside(socket, path, options = {}) {
    const other = open(zmq.Pull, options)
    await other.bind(at(socket, path))
    return other
  }

  async function assertReaches(endpoint, pull, options = {}) {
    await dialling(zmq.Push, endpoint, options).send(endpoint)
    assert.deepEqual(await receiveText(pull), [endpoint])
  }

  it("share a port, each with its own security, until the last has gone", async () => {
    const a = await boundAt(zmq.Pull, {}, "ws", "/a")
    const b = await beside(a, "/b", AS_SERVER)
    const port = portIn(a)
    await assertReaches(at(a, "/a?query"), a)
    assert.match(reasonOf(await nextFailure(dialling(zmq.Push, b))), /uses the CURVE mechanism/)
    await a.unbind(a.lastEndpoint)
    await assertReaches(b.lastEndpoint, b, AS_CLIENT)
    await b.shutdown()
    const server = createServer()
    afterTest(() => server.close())
    await once(server.listen(port, "127.0.0.1"), "listening")
  })

  it("are refused if nothing is bound there, even if the root is", async () => {
    const root = await boundAt(zmq.Pull, {}, "ws", "")
    const report = nextEvent(root, "accept:error")
    assert.match((await WsPeer.upgrade({lastEndpoint: at(root, "/b")})).response, /^HTTP\/1.1 404/)
    assert.match(reasonOf(await report), /nothing is bound at the path \/b/)
    await assertReaches(`ws://127.0.0.1:${portIn(root)}`, root)
  })

  it("keep their clients' messages until they are bound, and while they restart", async () => {
    const root = await boundAt(zmq.Pull, {}, "ws", "/")
    const push = dialling(zmq.Push, at(root, "/b"))
    for (const text of ["before the first bind", "between two"]) {
      await push.send(text)
      assert.match(reasonOf(await nextFailure(push)), /404/)
      const pull = await beside(root, "/b")
      assert.deepEqual(await receiveText(pull), [text])
      await pull.shutdown()
      await nextFailure(push)
    }
    assert.isFalse(root.readable)
  })

  it("are bound once, and with one scheme and tls option to a port", async () => {
    const a = await boundAt(zmq.Pull, {}, "wss", "/a")
    await assertCode(beside(a, "/a", {tls: TLS}), "EADDRINUSE")
    await assertCode(beside(a, "/b", {tls: {...TLS, requestCert: true}}), "EADDRINUSE")
    await assertCode(() => open(zmq.Pull).bind(at(a, "/b").replace("wss", "ws")), "EADDRINUSE")
    await assertReaches(at(a, "/b"), await beside(a, "/b", {tls: TLS}))
  })

  it("are found however a URL would spell them", async () => {
    const pull = await boundAt(zmq.Pull, {}, "ws", '/a/../{b}"')
    await assertReaches(at(pull, '/a/../{b}"'), pull)
  })

  it("have to be well formed", async () => {
    for (const path of ["/a b", "/a#b", "/é", "/a?token"])
      await assertCode(() => open(zmq.Pull).bind(`ws://127.0.0.1:*${path}`), "EINVAL")
    for (const endpoint of ["ws://127.0.0.1:*/", "ws://127.0.0.1:1/a b", "ws:///a"])
      assert.equal((await failureOf(() => open(zmq.Push).connect(endpoint))).code, "EINVAL")
  })
})

describe("a program that uses only tcp", () => {
  it("loads nothing for WebSockets", async () => {
    const {done} = startProgram(`
      const exchange = async endpoint => {
        const options = {context: new zmq.Context({background: false})}
        const [pull, push] = [new zmq.Pull(options), new zmq.Push(options)]
        await pull.bind(endpoint)
        push.connect(pull.lastEndpoint)
        await Promise.all([push.send("one"), pull.receive()])
        const modules = process.moduleLoadList.filter(name => /^NativeModule (https?|tls)$/.test(name))
        const hasWs = Object.keys(require.cache).some(file => /node_modules.ws./.test(file))
        console.log(modules.length, hasWs)
      }
      await exchange("tcp://127.0.0.1:*")
      await exchange("ws://127.0.0.1:*")`)
    assert.include(await done, {stdout: "0 false\n3 true\n", stderr: ""})
  })
})
