import {assert} from "chai"
import {Context, Dealer, Publisher, Pull, Push, Router, XPublisher} from "../../../src/index.js"
import {NullMechanism} from "../../../src/mechanisms/null.js"
import {End} from "../../support/connections.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  bound,
  captureWarnings,
  connected,
  memoryInUse,
  MiB,
  nextEvent,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"
import {bytes, command, frame, greeting, longHeader, ready} from "../../support/wire.js"
import {causeOfDrop} from "../../support/limits.js"

async function flood(peer, unit, total) {
  const batch = Buffer.alloc(unit.length * Math.ceil(MiB / unit.length), unit)
  for (let sent = 0; sent < total; sent += batch.length) await peer.flush(batch)
}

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
    for (let i = 0; i < MiB; i++) end.codec.receive(Buffer.alloc(1, 0x61))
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
