import {assert} from "chai"
import {Publisher, Pull, Push} from "../../src/index.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  MiB,
  nextEvent,
  open,
} from "../support/sockets.js"
import {command, frame, longHeader} from "../support/wire.js"
import {causeOfDrop} from "../support/limits.js"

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

  it("count a message that they refuse", async () => {
    for (const limit of [{maxMessageSize: 1000}, {maxPeerMemory: 1000}]) {
      const pull = await bound(Pull, limit)
      await causeOfDrop(pull, () => connected(Push, pull).send(Buffer.alloc(2000)))
      assert.equal(pull.stats.dropped, 1)
    }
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
