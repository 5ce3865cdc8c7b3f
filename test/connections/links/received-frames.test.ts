import {assert} from "chai"
import {Dish, Radio} from "../../../src/draft.js"
import {Dealer, Pull, Push, Router, Stream, Subscriber, XPublisher} from "../../../src/index.js"
import {MockPeer} from "../../support/mock-peer.js"
import {bound, connected, nextEvent, receiveText, SECURITY, until} from "../../support/sockets.js"
import {startWorker} from "../../support/threads.js"
import {bytes, frame} from "../../support/wire.js"

const SIZES = [0, 0, 1, 12, 64, 65, 4000, 16_384, 70_000, 300_000]

/** Uses the frames up. */
function assertOwn(frames) {
  for (const received of frames) {
    const {buffer, byteOffset, length} = received
    assert.deepEqual([Buffer.isBuffer(received), byteOffset, buffer.byteLength], [true, 0, length])
    assert.equal(structuredClone(buffer, {transfer: [buffer]}).byteLength, length)
    assert.throws(() => new Uint8Array(buffer), TypeError, /detached/)
  }
}

describe("a received frame is the whole of its own ArrayBuffer", () => {
  for (const transport of ["tcp", "ipc", "inproc"])
    for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
      it(`over ${transport}, under ${mechanism}`, async () => {
        const router = await bound(Router, asServer, transport)
        const dealer = connected(Dealer, router, asClient)
        const message = SIZES.map(size => Buffer.alloc(size, size % 251))
        for (let i = 0; i < 2; i++) await dealer.send(message)
        for (let i = 0; i < 2; i++) {
          const frames = await router.receive()
          assert.isTrue(message.every((sent, at) => sent.equals(frames[at + 1])))
          assertOwn(frames)
        }
        assertOwn([router.peers[0].routingId])
      })
    }

  it("from another thread", async () => {
    const pull = await bound(Pull, {}, "inproc")
    startWorker(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}")
      await push.send(${JSON.stringify(SIZES)}.map(size => Buffer.alloc(size)))`)
    assertOwn(await pull.receive())
  })

  it("as a subscription, a group, or a Stream's bytes and notices", async () => {
    const publisher = await bound(XPublisher)
    connected(Subscriber, publisher).subscribe("topic")
    assertOwn(await publisher.receive())

    const dish = await bound(Dish, {}, "inproc")
    dish.join("group")
    await connected(Radio, dish).send("body", {group: "group"})
    const [body, {group}] = await dish.receive()
    assertOwn([body, group])

    const stream = await bound(Stream)
    ;(await MockPeer.dial(stream)).stream.end("bytes")
    for (let i = 0; i < 3; i++) assertOwn(await stream.receive())
  })
})

describe("sharedFrames", () => {
  it("gives the same bytes, and lets no frame's transfer empty another", async () => {
    const pull = await bound(Pull, {sharedFrames: true})
    ;(await MockPeer.join(pull, "PUSH")).write(bytes(frame("x"), frame("y")))
    const [first] = await pull.receive()
    assert.equal(String(first), "x")
    assert.isAbove(first.buffer.byteLength, 1)
    await Promise.allSettled([(async () => structuredClone(first, {transfer: [first.buffer]}))()])
    assert.deepEqual(await receiveText(pull), ["y"])
  })
})

describe("a large frame that is transferred away while it waits to be written", () => {
  it("never takes the bytes of the next message for its own", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull)
    await push.waitForPeers()
    const large = Buffer.alloc(20_000, "a")
    void nextEvent(push, "disconnect").then(() => push.send("last"))
    for (let i = 0; i < 20; i++) void push.send("burst")
    void push.send(large)
    structuredClone(large.buffer, {transfer: [large.buffer]})
    for (const body of [Buffer.alloc(30_000, "b"), "last"]) void push.send(body)
    await until(() => pull.readable)
    for (let text; text !== "last";) {
      ;[text] = await receiveText(pull)
      assert.match(text, /^(burst|a*|b+|last)$/)
    }
  })
})
