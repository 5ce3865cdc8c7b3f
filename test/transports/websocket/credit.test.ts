import {assert} from "chai"
import {Dealer, Pull, Push} from "../../../src/index.js"
import {Credit} from "../../../src/transports/websocket/credit.js"
import {encodeGrant, parseGrant} from "../../../src/transports/websocket/zws-message.js"
import {ZwsStream} from "../../../src/transports/websocket/zws-stream.js"
import {fill} from "../../support/back-pressure.js"
import {memoryInUse, MiB, nextEvent, nextFailure, receiveText} from "../../support/sockets.js"
import {
  boundAt,
  header,
  OP,
  reasonOf,
  SCHEMES,
  wsFrame,
  WsPeer,
  zws,
  zwsReady,
} from "../../support/websocket.js"
import {bytes, named, u64} from "../../support/wire.js"

const OFFER = "ZWS2.0-NULL, purezmq.pieces, purezmq.credit"
const grant = total => zws(8, u64(total))
const PING = wsFrame("", {op: OP.ping})

/** A client that asks for credit, after its handshake. */
async function enter(socket, type) {
  const peer = await WsPeer.upgrade(socket, {"Sec-WebSocket-Protocol": OFFER})
  const [first, ready] = [(await peer.readMessage()).body, (await peer.readMessage()).body]
  assert.deepEqual([first[0], first.length], [8, 9])
  peer.write(zwsReady(type))
  await socket.waitForPeers()
  return Object.assign(peer, {window: Number(first.readBigUInt64BE(1)), used: ready.length + 512})
}

/** What the server sends before it answers a ping. */
async function settle(peer: WsPeer, ...first) {
  peer.write(bytes(...first, PING))
  const messages = []
  for (let next; (next = await peer.readMessage()).op !== OP.pong;) messages.push(next.body)
  return messages
}

describe("a server's credit", () => {
  it("is not mentioned to a client that does not ask, nor taken from it", async () => {
    const pull = await boundAt(Pull)
    const peer = await WsPeer.upgrade(pull, {
      "Sec-WebSocket-Protocol": "ZWS2.0-NULL, purezmq.pieces",
    })
    assert.equal((await peer.readMessage()).body[0], 2)
    const failure = nextFailure(pull)
    peer.write(zwsReady("PUSH"), grant(MiB))
    assert.match(reasonOf(await failure), /not a ZWS frame/)
  })

  it("is 4 MiB, or maxPeerMemory down to 4 KiB", async () => {
    for (const [maxPeerMemory, window] of [
      [-1, 4 * MiB],
      [64 * MiB, 4 * MiB],
      [10_000, 10_000],
      [1000, 4096],
    ])
      assert.equal((await enter(await boundAt(Pull, {maxPeerMemory}), "PUSH")).window, window)
  })

  for (const scheme of SCHEMES)
    it(`lets a message go while any is left, and pings without any: ${scheme}`, async () => {
      const push = await boundAt(Push, {heartbeatInterval: 5, heartbeatTimeout: 60_000}, scheme)
      const peer = await enter(push, "PULL")
      const next = async () => {
        for (let message; ;) if ((message = await peer.readMessage()).op !== OP.ping) return message
      }
      for (const text of ["a", "b", "c"]) await push.send(text.repeat(5000))
      for (const text of ["a", "b", "c"]) {
        assert.equal(String((await next()).body.subarray(1)), text.repeat(5000))
        peer.used += 5001 + 512
        peer.write(grant(peer.used), PING)
        assert.equal((await next()).op, OP.pong)
        for (let i = 0; i < 2; i++) assert.equal((await peer.readMessage()).op, OP.ping)
        peer.write(grant(peer.used + 1))
      }
    })

  it("does not lift the high-water mark for a client that grants without end", async () => {
    const push = await boundAt(Push, {sendHighWaterMark: 2})
    await settle(await enter(push, "PULL"), grant(2n ** 64n - 1n))
    assert.isBelow(await fill(push, MiB), 64)
  })

  it("is read while the server's own queue is full", async () => {
    const dealer = await boundAt(Dealer, {receiveHighWaterMark: 1})
    const peer = await enter(dealer, "DEALER")
    await dealer.send(Buffer.alloc(5000))
    await dealer.send("waited")
    await peer.readMessage()
    peer.write(...Array(20).fill(zws(0, Buffer.alloc(100_000))), grant(MiB))
    assert.equal(String((await peer.readMessage()).body), "\0waited")
  })

  for (const size of [0, 1, 8, 10])
    it(`is refused in a message of ${size === 0 ? "text" : `${size} bytes`}`, async () => {
      const push = await boundAt(Push)
      const peer = await enter(push, "PULL")
      const failure = nextFailure(push)
      peer.write(size === 0 ? zws(8, u64(1), {op: OP.text}) : zws(8, Buffer.alloc(size - 1)))
      assert.match(reasonOf(await failure), /not a ZWS frame/)
    })

  for (const [what, excess] of [
    ["a short message", zws(0, "x")],
    ["the header of a long one", header(5000)],
  ] as const)
    it(`is enforced at ${what}, and what came before is delivered`, async () => {
      const pull = await boundAt(Pull, {receiveHighWaterMark: 1, maxPeerMemory: 8192})
      const peer = await enter(pull, "PUSH")
      const failure = nextFailure(pull)
      const texts = ["first", "a".repeat(7500)]
      await settle(peer, zws(0, texts[0]))
      await settle(peer, zws(0, texts[1]))
      // A pong or a close then shows that the server has seen it.
      peer.write(excess, PING)
      await peer.readMessage()
      for (const text of texts) assert.deepEqual(await receiveText(pull), [text])
      assert.match(reasonOf(await failure), /more than it had credit for/)
    })

  it("does not let grants pad small messages to keep large buffers alive", async () => {
    const pull = await boundAt(Pull, {receiveHighWaterMark: 1})
    const peer = await enter(pull, "PUSH")
    const padded = bytes(zws(0, "x"), ...Array(4000).fill(grant(MiB)))
    const before = memoryInUse()
    for (let i = 0; i < 300; i++) await settle(peer, padded)
    assert.isBelow(memoryInUse() - before, 8 * MiB)
  })

  it("is repeated, in place of a PONG that would need some, while a page's data is read", async () => {
    const pull = await boundAt(Pull, {receiveHighWaterMark: 1})
    const peer = await enter(pull, "PUSH")
    const messages = Array(4000).fill(zws(0, "x"))
    peer.write(bytes(grant(0), zws(2, named("PING", [0, 0])), ...messages))
    // Nothing more arrives after the first few of these, and no grant is due.
    for (let repeats = 0; repeats < 5; repeats++) {
      const next = peer.readMessage()
      const tick = () => new Promise(resolve => setTimeout(resolve, 5))
      while (!(await Promise.race([next, tick()]))) await pull.receive()
      assert.equal(parseGrant((await next).body), 4 * MiB)
    }
  })

  it("is waited for by a server that closes", async () => {
    const push = await boundAt(Push)
    const peer = await enter(push, "PULL")
    await push.send(Buffer.alloc(5000))
    await push.send("tail")
    const closed = push.shutdown()
    await peer.readMessage()
    assert.isEmpty(await settle(peer))
    peer.write(grant(MiB))
    assert.equal(String((await peer.readMessage()).body), "\0tail")
    assert.equal((await peer.readMessage()).op, OP.close)
    peer.stream.end()
    await closed
  })

  it("counts what it held back as dropped when the client leaves", async () => {
    const push = await boundAt(Push)
    const peer = await enter(push, "PULL")
    await push.send(Buffer.alloc(5000))
    await peer.readMessage()
    await push.send("held")
    await settle(peer)
    const lost = nextEvent(push, "disconnect")
    peer.stream.destroy()
    await lost
    assert.equal(push.stats.dropped, 1)
  })
})

describe("credit", () => {
  function recorder(isSentAtOnce = true) {
    const sink = {
      sent: [],
      pauses: [],
      onSent: undefined,
      setPaused: paused => sink.pauses.push(paused),
      send(messages, onSent) {
        sink.sent.push(...messages.map(parseGrant))
        sink.onSent = onSent
        return isSentAtOnce
      },
    }
    return sink
  }

  async function streamOn(sink, isAgreed: boolean) {
    const stream = new ZwsStream({mechanism: "NULL", isUnauthenticated: false})
    const credit = new Credit(sink, 32 * 1024, isAgreed)
    Object.assign(stream, {credit, pieces: "takes", largestFrame: () => Infinity})
    stream.on("data", () => undefined).open(sink, "ZWS2.0-NULL", true)
    stream.resume()
    await new Promise(setImmediate)
    return stream
  }

  it("keeps only the latest grant for a peer that does not read", () => {
    const sink = recorder(false)
    const credit = new Credit(sink, 4096, true)
    for (let i = 0; i < 100; i++) {
      credit.onReceived(Buffer.alloc(4096 - 512))
      credit.replenish(0)
    }
    sink.onSent()
    assert.deepEqual(sink.sent, [4096, 101 * 4096])
  })

  it("is neither granted nor awaited by a page whose server has sent no grant", async () => {
    const sink = recorder()
    const stream = await streamOn(sink, false)
    for (let i = 0; i < 3; i++) stream.onMessage(Buffer.alloc(MiB))
    assert.isTrue(stream.credit.send([Buffer.alloc(MiB), Buffer.alloc(MiB)], assert.fail))
    assert.deepEqual(sink.sent, [undefined, undefined])
  })

  it("is not granted for the pieces that come while reading is paused", async () => {
    const sink = recorder()
    const stream = await streamOn(sink, true)
    stream.pause()
    for (let i = 0; i < 2; i++) stream.onMessage(bytes([4], Buffer.alloc(16 * 1024)))
    assert.lengthOf(sink.sent, 1)
    stream.resume()
    await new Promise(setImmediate)
    assert.lengthOf(sink.sent, 2)
  })

  it("does not keep a connection reading before its handshake is complete", async () => {
    const sink = recorder()
    const stream = await streamOn(sink, true)
    stream.pause()
    assert.isTrue(sink.pauses.at(-1))
  })

  it("shows a page that its server is alive", async () => {
    const stream = await streamOn(recorder(), false)
    let signs = 0
    stream.on("activity", () => signs++).onMessage(encodeGrant(4096))
    assert.equal(signs, 1)
  })

  it("goes on past 4 GiB", () => {
    assert.deepEqual(encodeGrant(2 ** 40 + 5), bytes([8], u64(2 ** 40 + 5)))
    assert.equal(parseGrant(bytes([8], u64(2 ** 40 + 5))), 2 ** 40 + 5)
  })
})
