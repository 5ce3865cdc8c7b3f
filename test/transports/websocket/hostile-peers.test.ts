import {assert} from "chai"
import {once} from "node:events"
import {connect} from "node:net"
import * as zmq from "../../../src/index.js"
import {onHeldClock} from "../../simulator/simulate.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  memoryInUse,
  MiB,
  nextEvent,
  nextFailure,
  receiveText,
} from "../../support/sockets.js"
import {
  boundAt,
  dialling,
  header,
  httpRequest,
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
import {bytes} from "../../support/wire.js"

const offering = names => ({"Sec-WebSocket-Protocol": names})
const repeat = (part, count) => Buffer.alloc(part.length * count, part)

async function assertStillServes(pull, options = {}) {
  await dialling(zmq.Push, pull, options).send("honest")
  assert.deepEqual(await receiveText(pull), ["honest"])
}

/** The peer writes `data`, and loses its connection for a reason that matches. */
async function assertDropped(socket, peer, data, pattern) {
  const dropped = nextEvent(socket, "disconnect")
  peer.write(data)
  assert.match(reasonOf(await dropped), pattern)
  await peer.rest()
}

describe("a hostile WebSocket client", () => {
  for (const scheme of SCHEMES) {
    it(`is held to 64 KiB before its handshake, from the header: ${scheme}`, async () => {
      const pull = await boundAt(zmq.Pull, AS_SERVER, scheme)
      const peer = await WsPeer.upgrade(pull, offering("ZWS2.0/CURVE"))
      await assertDropped(pull, peer, header(65_538), /size limit.*65536/)
      await assertStillServes(pull, AS_CLIENT)
    })

    it(`is held to maxMessageSize after it, from the header: ${scheme}`, async () => {
      const pull = await boundAt(zmq.Pull, {maxMessageSize: 100_000}, scheme)
      const peer = await WsPeer.enter(pull, "PUSH")
      peer.write(zws(0, Buffer.alloc(100_000)))
      assert.lengthOf((await pull.receive())[0], 100_000)
      await assertDropped(pull, peer, header(100_002), /size limit.*100000/)
    })
  }

  const third = Buffer.alloc(40_000)
  for (const [name, options, data, pattern] of [
    ["a frame of over 1 GiB", {}, header(2 ** 30 + 2), /size limit/],
    ["a frame of 2^63 bytes", {}, header(2n ** 63n), /size limit/],
    ["a small frame above maxMessageSize", {maxMessageSize: 5}, zws(0, "123456"), /size limit/],
    [
      "frames that add up to more than maxPeerMemory",
      {maxPeerMemory: 100_000},
      bytes(zws(1, third), zws(1, third), header(third.length)),
      /size limit/,
    ],
    [
      "fragments that add up to more than maxMessageSize",
      {maxMessageSize: 70_000},
      bytes(zws(0, third, {fin: false}), header(third.length, {op: OP.more})),
      /size limit/,
    ],
    ["endless empty frames", {maxPeerMemory: 100_000}, repeat(zws(1, ""), 500), /maxPeerMemory/],
    [
      "endless tiny fragments",
      {},
      bytes(zws(0, "", {fin: false}), repeat(wsFrame("x", {op: OP.more, fin: false}), 2000)),
      /too many small pieces/,
    ],
    [
      "endless empty fragments",
      {},
      bytes(zws(0, "", {fin: false}), repeat(header(0, {op: OP.more, fin: false}), 2000)),
      /too many small pieces/,
    ],
    ["text", {}, zws(0, "text", {op: OP.text}), /not a ZWS frame/],
    ["a message with no flags", {}, header(0), /not a ZWS frame/],
    ["unknown flags", {}, zws(3, "x"), /not a ZWS frame/],
    ["an unmasked frame", {}, zws(0, "x", {masked: false}), /MASK must be set/],
    ["a compressed frame", {}, zws(0, "x", {reserved: 0x40}), /RSV1/],
    ["a fragment with no start", {}, wsFrame("x", {op: OP.more}), /invalid opcode/],
    ["a large ping", {}, header(126, {op: OP.ping}), /broke the WebSocket protocol/],
    ["an empty command", {}, zws(2, ""), /command/],
    ["a second READY", {}, zwsReady("PUSH"), /after the handshake/],
  ] as any)
    it(`loses its connection for ${name}`, async () => {
      const pull = await boundAt(zmq.Pull, options)
      await assertDropped(pull, await WsPeer.enter(pull, "PUSH"), data, pattern)
      assert.isFalse(pull.readable)
    })

  it("is held to a sender's smaller limit", async () => {
    const push = await boundAt(zmq.Push)
    await assertDropped(push, await WsPeer.enter(push, "PULL"), header(70_000), /size limit/)
  })

  it("cannot send a message before its handshake", async () => {
    const pull = await boundAt(zmq.Pull)
    await assertDropped(pull, await WsPeer.upgrade(pull), zws(0, "early"), /before the handshake/)
  })

  it("cannot make us keep a Buffer for each byte that it trickles", async () => {
    const pull = await boundAt(zmq.Pull)
    const peer = await WsPeer.upgrade(pull)
    const failure = nextFailure(pull)
    peer.write(header(60_000))
    peer.stream.resume()
    while (!peer.stream.destroyed) await peer.flush("x").then(() => new Promise(setImmediate))
    assert.match(reasonOf(await failure), /too many small pieces/)
  })

  it("may fragment a message, with pings in between", async () => {
    const pull = await boundAt(zmq.Pull)
    const peer = await WsPeer.enter(pull, "PUSH")
    const piece = wsFrame("x".repeat(300), {op: OP.more, fin: false})
    peer.write(zws(0, "a", {fin: false}), header(0, {op: OP.ping}), repeat(piece, 1000))
    peer.write(wsFrame("z", {op: OP.more}))
    assert.deepEqual(await receiveText(pull), [`a${"x".repeat(300_000)}z`])
  })

  it("gets no compression", async () => {
    const offer = {"Sec-WebSocket-Extensions": "permessage-deflate; client_max_window_bits"}
    const {response} = await WsPeer.upgrade(await boundAt(zmq.Pull), offer)
    assert.match(response, /^HTTP\/1.1 101/)
    assert.notMatch(response, /extensions/i)
  })

  it("is owed one pong for a flood of pings, and others are served meanwhile", async () => {
    const pull = await boundAt(zmq.Pull)
    const peer = await WsPeer.upgrade(pull)
    await peer.readMessage()
    peer.write(repeat(header(0, {op: OP.ping}), 50_000), wsFrame("last", {op: OP.ping}))
    await assertStillServes(pull)
    let pongs = 1
    while ((await peer.readMessage()).body.length === 0) pongs++
    assert.isBelow(pongs, 500)
  })

  it("cannot pad its frames with pongs to make them keep whole reads alive", async () => {
    const pull = await boundAt(zmq.Pull, {sharedFrames: true, maxPeerMemory: MiB})
    const peer = await WsPeer.enter(pull, "PUSH")
    const padded = bytes(zws(1, "x"), repeat(wsFrame(Buffer.alloc(125), {op: OP.pong}), 500))
    const before = memoryInUse()
    for (let i = 0; i < 100; i++) await peer.flush(padded)
    peer.write(header(0, {op: OP.ping}))
    await peer.readMessage()
    assert.isBelow(memoryInUse() - before, 3 * MiB)
  })
})

describe("plain ZWS2.0", () => {
  for (const [name, options] of Object.entries({
    CURVE: {...AS_SERVER, curveAuthenticator: () => true},
    PLAIN: MECHANISMS.PLAIN[0],
    zapDomain: {zapDomain: "test"},
  })) {
    const early = bytes(zws(0, "id"), zws(0, "intruder"))

    it(`is refused under ${name}`, async () => {
      const pull = await boundAt(zmq.Pull, options)
      const failure = nextFailure(pull)
      const peer = await WsPeer.reach(pull)
      peer.write(bytes(httpRequest("/zmq", offering("ZWS2.0")), early))
      assert.match(String(await peer.rest()), /^HTTP\/1.1 400/)
      assert.match(reasonOf(await failure), /has no handshake/)
      assert.isFalse(pull.readable)
    })

    it(`cannot be spoken under the name of ${name}`, async () => {
      const pull = await boundAt(zmq.Pull, options)
      const dropped = nextEvent(pull, "disconnect")
      const peer = await WsPeer.upgrade(
        pull,
        offering("ZWS2.0,ZWS2.0/NULL,ZWS2.0-PLAIN,ZWS2.0/CURVE"),
      )
      assert.match(peer.response, /Protocol: ZWS2.0[/-]/)
      peer.write(early)
      assert.match(reasonOf(await dropped), /before the handshake|no ZAP handler/)
      assert.isFalse(pull.readable)
    })
  }

  for (const [name, options] of Object.entries({
    CURVE: AS_CLIENT,
    PLAIN: MECHANISMS.PLAIN[1],
    zapDomain: {zapDomain: "test"},
  }))
    it(`is neither offered nor taken by a client under ${name}`, async () => {
      const server = await mockWsServer()
      const push = dialling(zmq.Push, server, options)
      const failure = nextFailure(push)
      await push.send("secret")
      const peer = await server.accept()
      assert.match(await peer.agree("ZWS2.0"), /Protocol: ZWS2.0\/\w+(,ZWS2.0-NULL)?\r/)
      peer.write(zws(0, "", {masked: false}))
      assert.match(reasonOf(await failure), /does not speak ZWS 2.0 with our mechanism/)
      assert.isEmpty(await peer.rest())
    })

  it("has a routing id of at most 255 bytes", async () => {
    const router = await boundAt(zmq.Router)
    const peer = await WsPeer.upgrade(router, offering("ZWS2.0"))
    await assertDropped(router, peer, zws(0, Buffer.alloc(256)), /exceeds 255/)
  })

  it("is not how a page learns of another mechanism: that is a close with a reason", async () => {
    const peer = await WsPeer.upgrade(
      await boundAt(zmq.Pull, AS_SERVER, "wss"),
      offering("ZWS2.0-NULL, ZWS2.0"),
    )
    assert.deepEqual(await peer.readMessage(), {op: OP.close, body: bytes([0x11, 0x36], "CURVE")})
  })
})

describe("a web page", () => {
  const statusFor = async (socket, headers) =>
    Number((await WsPeer.upgrade(socket, headers)).response.split(" ")[1])

  it("is refused by default, with an event that names the option", async () => {
    const pull = await boundAt(zmq.Pull)
    const report = nextEvent(pull, "accept:error")
    assert.equal(await statusFor(pull, {Origin: `http://127.0.0.1:${portIn(pull)}`}), 403)
    assert.match(reasonOf(await report), /webSocketOrigins/)
  })

  it("is admitted only from exactly an origin that is listed", async () => {
    const pull = await boundAt(zmq.Pull, {webSocketOrigins: ["https://a.test"]})
    assert.equal(await statusFor(pull, {Origin: "https://a.test"}), 101)
    for (const Origin of ["http://a.test", "https://a.test:8", "https://a.test.b.test", "null", ""])
      assert.equal(await statusFor(pull, {Origin}), 403, Origin)
    assert.equal(await statusFor(pull, {Origin: "https://a.test", origin: "https://b.test"}), 403)
    assert.equal(await statusFor(pull, {"Sec-WebSocket-Origin": "https://b.test"}), 403)
  })

  it("is admitted from anywhere with *", async () => {
    const pull = await boundAt(zmq.Pull, {webSocketOrigins: "*"})
    assert.equal(await statusFor(pull, {Origin: "null"}), 101)
  })
})

describe("a hostile HTTP client", () => {
  const raw = socket => new MockPeer(connect(portIn(socket), "127.0.0.1"))
  const get = "GET /zmq HTTP/1.1\r\nHost: a\r\n"

  for (const scheme of SCHEMES) {
    it(`is timed out wherever it stalls: ${scheme}`, async () => {
      const {zmq, advance} = await onHeldClock()
      const pull = await boundAt(zmq.Pull, {handshakeInterval: 300}, scheme)
      const reasons = []
      for (const type of ["accept:error", "handshake:error:other"])
        pull.events.on(type, event => reasons.push(reasonOf(event)))
      const [silent, halfHello] = [raw(pull), raw(pull)]
      await Promise.all([silent, halfHello].map(({stream}) => once(stream, "connect")))
      halfHello.write(scheme === "wss" ? bytes([0x16, 3, 1, 2, 0, 1]) : "GE")
      const halfRequest = await WsPeer.reach(pull)
      halfRequest.write(get)
      // Connections are accepted in order, so the answer to this one shows that all have been.
      const upgraded = await WsPeer.upgrade(pull)
      await advance(299)
      assert.isEmpty(reasons)
      await advance(2)
      await Promise.all([silent, halfHello, halfRequest, upgraded].map(peer => peer.rest()))
      const count = pattern => reasons.filter(reason => pattern.test(reason)).length
      assert.equal(count(/no WebSocket request within handshakeInterval/), 3)
      assert.equal(count(/handshake timed out/), 1)
    })

    it(`gets one answer at most, and a close: ${scheme}`, async () => {
      const pull = await boundAt(zmq.Pull, {}, scheme)
      for (const [request, status] of [
        [`${get}\r\n`.repeat(500) + httpRequest(), "426"],
        [`${get}Expect: more\r\n\r\n`.repeat(500), "426"],
        [`${get}Expect: 100-continue\r\nContent-Length: 999999999\r\n\r\n`, "426"],
        ["GET / HTTP/1.1\r\n\r\n".repeat(500), "400"],
        [httpRequest("/zmq", {"Sec-WebSocket-Key": "short"}), "400"],
        [httpRequest("/zmq", {"Sec-WebSocket-Version": "99"}), "400"],
        [httpRequest("/zmq", {Upgrade: "h2c"}), "400"],
        [httpRequest("/zmq", offering("chat")), "400"],
        [httpRequest().replace("GET", "POST"), "400"],
        [httpRequest("//["), "404"],
        [httpRequest("/zmq", {Padding: "x".repeat(20_000)}), undefined],
        ["CONNECT a HTTP/1.1\r\n\r\n", undefined],
        [bytes([0xff], Buffer.alloc(8), [0x7f]), undefined],
      ] as any) {
        const peer = await WsPeer.reach(pull)
        peer.write(request)
        const answers = String(await peer.rest()).match(/(?<=HTTP\/1.1 )\d+/g) ?? []
        assert.deepEqual(answers, status ? [status] : [], String(request).slice(0, 200))
      }
      await assertStillServes(pull)
    })

    it(`costs nothing if tcpAcceptFilter excludes it: ${scheme}`, async () => {
      const pull = await boundAt(zmq.Pull, {tcpAcceptFilter: "127.0.0.2"}, scheme)
      const report = nextEvent(pull, "accept:error")
      assert.isEmpty(await raw(pull).rest())
      assert.match(reasonOf(await report), /tcpAcceptFilter/)
    })
  }

  it("may send its handshake and a message along with its request", async () => {
    const pull = await boundAt(zmq.Pull)
    raw(pull).write(bytes(httpRequest(), zwsReady("PUSH"), zws(0, Buffer.alloc(70_000))))
    assert.lengthOf((await pull.receive())[0], 70_000)
  })

  it("cannot have more than 1,024 requests pending, nor lock others out", async () => {
    const pull = await boundAt(zmq.Pull, {backlog: 2048})
    const report = nextEvent(pull, "accept:error")
    const oldest = raw(pull)
    await once(oldest.stream, "connect")
    for (let i = 0; i < 1024; i++) raw(pull)
    await oldest.rest()
    assert.match(reasonOf(await report), /more than 1024 HTTP requests are pending/)
    await assertStillServes(pull)
  })

  it("is closed with the port", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const peer = await WsPeer.reach(pull)
    pull.close()
    await peer.rest()
  })
})

describe("a hostile WebSocket server", () => {
  const unmasked = {masked: false}

  for (const [name, act, pattern] of [
    ["is silent", () => undefined, /timed out/],
    ["hangs up", peer => peer.stream.end(), /hung up/],
    ["is not HTTP", peer => peer.write("nonsense\r\n"), /could not be opened/],
    [
      "sends endless headers",
      peer => peer.write(`HTTP/1.1 101 x\r\nA: ${"x".repeat(20_000)}`),
      /could not be opened/,
    ],
    ["redirects", peer => peer.write("HTTP/1.1 302 x\r\nLocation: /b\r\n\r\n"), /status 302/],
    [
      "wants compression",
      peer => peer.agree(undefined, "Sec-WebSocket-Extensions: permessage-deflate\r\n"),
      /extension/,
    ],
    ["speaks another subprotocol", peer => peer.agree("chat"), /does not speak ZWS/],
    [
      "announces a large command",
      peer => peer.agree().then(() => peer.write(header(65_538, unmasked))),
      /size limit/,
    ],
    ["masks", peer => peer.agree().then(() => peer.write(zwsReady("PUSH"))), /MASK must be clear/],
  ] as any)
    it(`fails the handshake if it ${name}`, async () => {
      const server = await mockWsServer()
      const handshakeInterval = name === "is silent" ? 50 : 30_000
      const pull = dialling(zmq.Pull, server, {handshakeInterval, reconnectInterval: -1})
      const failure = nextFailure(pull)
      const peer = await server.accept()
      await act(peer)
      assert.match(reasonOf(await failure), pattern)
      await peer.rest()
    })

  it("is asked once more, with dashes, if it calls the request bad", async () => {
    const server = await mockWsServer()
    const pull = dialling(zmq.Pull, server, {...AS_CLIENT, reconnectInterval: -1})
    const failure = nextFailure(pull)
    for (const name of ["ZWS2.0/CURVE", "ZWS2.0-CURVE"]) {
      const peer = await server.accept()
      assert.include(await peer.readHead(), `Protocol: ${name}\r`)
      peer.write("HTTP/1.1 400 Bad Request\r\n\r\n")
      await peer.rest()
    }
    assert.match(reasonOf(await failure), /status 400/)
  })

  it("may agree to our first offer and then send a routing id, as jszmq does", async () => {
    const server = await mockWsServer()
    const dealer = dialling(zmq.Dealer, server, {routingId: "near"})
    const peer = await server.accept()
    await peer.agree("ZWS2.0/NULL")
    peer.write(zws(0, "", unmasked), zws(0, "hello", unmasked))
    assert.deepEqual(await receiveText(dealer), ["hello"])
    assert.equal(String((await peer.readMessage()).body), "\0near")
  })

  it("is timed out if it stalls in TLS", async () => {
    const pull = dialling(zmq.Pull, await mockWsServer("wss"), {handshakeInterval: 50})
    assert.match(reasonOf(await nextFailure(pull)), /timed out/)
  })

  it("is held to maxPeerMemory, from the header", async () => {
    const server = await mockWsServer()
    const pull = dialling(zmq.Pull, server, {maxPeerMemory: 100_000})
    const peer = await server.accept()
    assert.notMatch(await peer.agree(), /extensions/i)
    const data = bytes(zwsReady("PUSH", unmasked), header(100_000, unmasked))
    await assertDropped(pull, peer, data, /size limit/)
  })
})
