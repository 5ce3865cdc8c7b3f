import {assert} from "chai"
import {Context, Dealer, Publisher, Pull, Push, Router, XPublisher} from "../../src/index.js"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {Lobby, MAX_PENDING_HANDSHAKES} from "../../src/transports/pending-handshakes.js"
import {program, start} from "../support/child.js"
import {End} from "../support/connections.js"
import {MockPeer} from "../support/mock-peer.js"
import {withEnoughTime} from "../support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  connected,
  memoryInUse,
  MiB,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../support/sockets.js"
import {bytes, command, frame, greeting, longHeader, ready} from "../support/wire.js"

async function causeOfDrop(socket, offend) {
  const dropped = nextEvent(socket, "disconnect")
  await offend()
  return (await dropped).error.cause.message
}

async function flood(peer, unit, total) {
  const batch = Buffer.alloc(unit.length * Math.ceil(MiB / unit.length), unit)
  for (let sent = 0; sent < total; sent += batch.length) await peer.flush(batch)
}

describe("size limits", () => {
  for (const size of [2n ** 30n + 1n, 2n ** 53n, 2n ** 63n, 2n ** 64n - 1n]) {
    it(`refuse a frame of ${size} bytes from its header`, async () => {
      const pull = await bound(Pull)
      const peer = await MockPeer.join(pull, "PUSH")
      assert.match(
        await causeOfDrop(pull, () => peer.write(longHeader(0, size))),
        /limit is 1073741824/,
      )
    })
  }

  it("count all the frames of a message", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    const offend = () => peer.write(frame("a", 1), longHeader(0, 2 ** 30))
    assert.match(await causeOfDrop(pull, offend), /message of more than 1073741824 bytes/)
  })

  it("allow 65,536 frames and no more", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    const more = count => Buffer.alloc(2 * count, frame("", 1))
    peer.write(more(65_535), frame("last"))
    assert.lengthOf(await pull.receive(), 65_536)
    assert.match(await causeOfDrop(pull, () => peer.write(more(65_536))), /more than 65536 frames/)
  })

  it("apply maxMessageSize to the text under CURVE, not to its overhead", async () => {
    const pull = await bound(Pull, {...AS_SERVER, maxMessageSize: 100})
    const push = connected(Push, pull, AS_CLIENT)
    await push.send(Buffer.alloc(100))
    await pull.receive()
    assert.match(
      await causeOfDrop(pull, () => push.send(Buffer.alloc(101))),
      /101 bytes; the limit is 100/,
    )
  })

  it("hold for our own send, unless maxMessageSize raises them", async () => {
    const push = open(Push, {sendTimeout: 0})
    const huge = Array(1025).fill(Buffer.alloc(MiB))
    await assertCode(push.send(huge), "EMSGSIZE")
    await assertCode(push.send(Array(65_537).fill("")), "EMSGSIZE")
    push.maxMessageSize = 2 ** 31
    await assertCode(push.send(huge), "EAGAIN")
  })

  it("allow a peer 64 MiB of subscriptions, and give back what it cancels", async () => {
    const publisher = await bound(Publisher)
    const peer = await MockPeer.join(publisher, "SUB")
    const topic = i => Buffer.alloc(MiB, i)
    for (let i = 0; i < 63; i++) await peer.flush(command("SUBSCRIBE", topic(i)))
    peer.write(command("CANCEL", topic(0)), command("SUBSCRIBE", topic(63)))
    await publisher.waitForSubscriber(topic(63))
    const reported = nextEvent(publisher, "accept:error")
    peer.write(command("SUBSCRIBE", topic(64)))
    assert.match((await reported).error.cause.message, /bytes of subscriptions/)
    await publisher.send("unasked for")
    assert.equal(String((await peer.readFrame()).body), "unasked for")
  })
})

describe("memory", () => {
  it("follows the bytes received, not the length announced", async () => {
    const pull = await bound(Pull)
    const before = memoryInUse()
    for (let i = 0; i < 20; i++) {
      const peer = await MockPeer.join(pull, "PUSH")
      peer.write(bytes(frame("first"), longHeader(0, 2 ** 30), "a little"))
      await pull.receive()
    }
    assert.isBelow(memoryInUse() - before, 4 * MiB)
  })

  it("stays linear when bytes come one at a time", () => {
    const end = new End(new NullMechanism(false))
    end.feed(bytes(greeting(), ready("DEALER"), longHeader(0, MiB + 1)))
    const before = memoryInUse()
    for (let i = 0; i < MiB; i++) end.connection.receive(Buffer.alloc(1, 0x61))
    assert.isBelow(memoryInUse() - before, 2 * MiB)
    end.feed(bytes("b"))
    assert.isTrue(end.events.at(-1)[1] === `${"a".repeat(MiB)}b`)
  })

  it("stays flat under PINGs from a peer that never reads", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    const before = memoryInUse()
    await flood(peer, command("PING", [0, 0], Buffer.alloc(16)), 24 * MiB)
    peer.write(frame("done"))
    await pull.receive()
    assert.isBelow(memoryInUse() - before, 4 * MiB)
  })

  for (const [Type, theirs] of [
    [Publisher, "XSUB"],
    [Push, "PULL"],
  ] as any) {
    it(`stays flat under data sent to a ${Type.name}`, async () => {
      const socket = await bound(Type)
      const peer = await MockPeer.join(socket, theirs)
      const before = memoryInUse()
      await flood(peer, frame(Buffer.alloc(1000, "x")), 64 * MiB)
      peer.write(command("PING", [0, 0]))
      await peer.readFrame()
      assert.isBelow(memoryInUse() - before, 4 * MiB)
    })
  }

  it("is bounded for an XPublisher that is never read, whose subscriptions still work", async () => {
    const publisher = await bound(XPublisher)
    const peer = await MockPeer.join(publisher, "SUB")
    const topic = Buffer.alloc(MiB, "t")
    await flood(peer, bytes(command("SUBSCRIBE", topic), command("CANCEL", topic)), 140 * MiB)
    peer.write(command("SUBSCRIBE", "last"))
    await publisher.waitForSubscriber("last")
    assert.isAbove(publisher.stats.dropped, 10)
  })

  it("is bounded for peers that leave their messages and come back", async () => {
    const pull = await bound(Pull)
    const message = frame(Buffer.alloc(65 * MiB))
    for (let i = 0; i < 4; i++) {
      const gone = nextEvent(pull, "disconnect")
      ;(await MockPeer.join(pull, "PUSH")).stream.end(message)
      await gone
    }
    const refused = nextEvent(pull, "accept:error")
    await connected(Push, pull).send("patient")
    assert.equal((await refused).error.code, "ENOBUFS")
    for (let i = 0; i < 4; i++) await pull.receive()
    assert.deepEqual(await receiveText(pull), ["patient"])
  })

  it("is bounded for messages of many empty frames", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    const message = bytes(Buffer.alloc(2 * 65_535, frame("", 1)), frame(""))
    const before = memoryInUse()
    for (let i = 0; i < 12; i++) peer.write(message)
    await until(() => pull.readable)
    for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate)
    assert.isBelow(memoryInUse() - before, 30 * MiB)
    for (let i = 0; i < 12; i++) assert.lengthOf(await pull.receive(), 65_536)
  })

  it("is bounded for a peer's metadata", async () => {
    const pull = await bound(Pull)
    const properties = Object.fromEntries(Array.from({length: 64}, (_, i) => [`X-${i}`, ""]))
    assert.match(
      await causeOfDrop(pull, () => MockPeer.join(pull, "PUSH", {properties})),
      /more than 64 properties/,
    )
  })

  it("that a departed peer left in an unread XPublisher locks nobody out", async () => {
    const publisher = await bound(XPublisher)
    const gone = nextEvent(publisher, "disconnect")
    ;(await MockPeer.join(publisher, "XSUB")).stream.end(frame(Buffer.alloc(257 * MiB, "x")))
    await gone
    await MockPeer.join(publisher, "SUB")
    await publisher.waitForPeers()
    assert.include(publisher.stats, {dropped: 1})
  })

  it("is freed when a handover leaves the old peer's queue unread", async () => {
    const router = await bound(Router, {handover: true})
    const join = () => MockPeer.join(router, "DEALER", {properties: {Identity: "same"}})
    await join()
    await router.waitForPeers()
    for (let i = 0; i < 100; i++) await router.send(["same", Buffer.alloc(MiB)])
    await Promise.all([nextEvent(router, "disconnect"), join()])
    assert.isAbove(router.stats.dropped, 50)
  })

  it("is bounded for events that are never read", async () => {
    const warnings = captureWarnings()
    const socket = open(Dealer, {context: new Context({background: false})})
    const events = socket.events
    for (let i = 0; i < 10_001; i++) {
      socket.connect("tcp://127.0.0.1:1")
      socket.disconnect("tcp://127.0.0.1:1")
    }
    await until(() => warnings.some(({code}) => code === "PUREZMQ_EVENTS_DROPPED"))
    assert.equal((await events.receive()).type, "connect:delay")
  })
})

describe("stalled handshakes", () => {
  it("time out, and say what was missing", async () => {
    for (const [opening, pattern] of [
      ["", /no greeting/],
      [greeting("CURVE"), /no HELLO/],
    ] as any) {
      await withEnoughTime(30, async handshakeInterval => {
        const router = await bound(Router, {...AS_SERVER, handshakeInterval})
        const failure = nextFailure(router)
        const peer = await MockPeer.dial(router)
        peer.write(opening)
        const {error} = await failure
        assert.equal(error.code, "ETIMEDOUT")
        await peer.rest()
        assert.isEmpty(router.peers)
        return pattern.test(error.cause.message)
      })
    }
  })

  it("are bounded in number, and do not lock a real client out", async () => {
    const router = await bound(Router, AS_SERVER)
    const stalled = []
    for (let i = 0; i < MAX_PENDING_HANDSHAKES + 5; i++) {
      stalled.push(await MockPeer.dial(router))
      await stalled[i].read(64)
    }
    await Promise.all(stalled.slice(0, 5).map(peer => peer.rest()))
    await connected(Dealer, router, AS_CLIENT).send("let me in")
    assert.equal((await receiveText(router))[1], "let me in")
    assert.equal(router.stats.handshakeFailures, 6)
  })

  it("are shed from the host that has the most", () => {
    const lobby = new Lobby()
    lobby.enter("slow but honest", "192.0.2.1")
    for (let i = 1; i < MAX_PENDING_HANDSHAKES; i++) assert.isUndefined(lobby.enter(i, "192.0.2.2"))
    assert.equal(lobby.enter("newcomer", "192.0.2.3"), 1)
  })
})

describe("a listener that runs out of file descriptors", () => {
  it("serves again when there are some", async () => {
    const script = program(`
      const router = new zmq.Router(); await router.bind("tcp://127.0.0.1:*")
      console.log(router.lastEndpoint)
      for await (const message of router) await router.send(message)`)
    const child = start("sh", ["-c", 'ulimit -n 48 && exec "$0" -e "$1"', process.execPath, script])
    const server = {lastEndpoint: await child.line()}
    const peers = []
    for (let i = 0; i < 60; i++) peers.push(await MockPeer.dial(server))
    const greeted = await Promise.allSettled(peers.map(peer => peer.read(64)))
    assert.isTrue(greeted.some(({status}) => status === "rejected"))
    for (const peer of peers) peer.stream.destroy()

    const dealer = connected(Dealer, server)
    await dealer.send("hello")
    assert.deepEqual(await receiveText(dealer), ["hello"])
  })
})
