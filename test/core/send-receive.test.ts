import {assert} from "chai"
import {getEventListeners} from "node:events"
import {Dealer, Publisher, Pull, Push, Router, Subscriber} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  failureOf,
  numbers,
  open,
  receiveText,
  until,
} from "../support/sockets.js"
import {frame} from "../support/wire.js"

describe("overlapping calls", () => {
  it("are served in call order", async () => {
    const pull = await bound(Pull)
    const push = connected(Push, pull, {sendHighWaterMark: 1})
    const finished = []
    const receives = numbers(5000).map(() =>
      receiveText(pull).then(([text]) => (finished.push(text), text)),
    )
    await Promise.all(numbers(5000).map(number => push.send(number)))
    assert.deepEqual(await Promise.all(receives), numbers(5000))
    assert.deepEqual(finished, numbers(5000))
  })

  it("are refused past 100,000", async () => {
    const pull = open(Pull)
    const abort = new AbortController()
    const waiting = Array.from({length: 100_000}, () => pull.receive(abort).catch(() => undefined))
    await assertCode(pull.receive(), "EBUSY")
    assert.lengthOf(getEventListeners(abort.signal, "abort"), 1)
    abort.abort()
    await Promise.all(waiting)
    assert.isEmpty(getEventListeners(abort.signal, "abort"))
  })

  it("copy a small frame when they are made, even if they have to wait", async () => {
    const push = await bound(Push)
    const buffer = Buffer.from("before")
    const sending = push.send(buffer)
    buffer.write("after!")
    assert.deepEqual(await receiveText(connected(Pull, push)), ["before"])
    await sending
  })

  it("let the event loop turn, even when they never have to wait", async () => {
    const [publisher, pull] = [open(Publisher), open(Pull, {receiveTimeout: 0})]
    for (const call of [() => publisher.send("x"), () => pull.receive().catch(() => undefined)]) {
      const loop = {turned: false}
      setImmediate(() => (loop.turned = true))
      for (let i = 0; i < 1e7 && !loop.turned; i++) await call()
      assert.isTrue(loop.turned)
    }
  })

  it("let the event loop turn between the jobs of a busy worker", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const push = connected(Push, pull)
    for (const number of numbers(60)) await push.send(number)
    const turns = new Set()
    let turn = 0
    void until(() => ++turn < 0)
    for (let job = 0; job < 60; job++) {
      await pull.receive()
      turns.add(turn)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
    }
    assert.isAbove(turns.size, 12)
  })

  it("have a lone message out before the sender blocks its event loop", async () => {
    const pull = await bound(Pull)
    startProgram(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.waitForPeers()
      await push.send("out"); for (;;);`)
    assert.deepEqual(await receiveText(pull), ["out"])
  })
})

describe("frames", () => {
  it("can be any view of bytes", async () => {
    const pull = await bound(Pull)
    const {buffer} = new TextEncoder().encode("abcdef")
    const shared = new SharedArrayBuffer(1)
    await connected(Push, pull).send([
      new Uint16Array(buffer, 2, 1),
      new DataView(buffer, 4),
      shared,
      5n,
    ])
    assert.deepEqual(await receiveText(pull), ["cd", "ef", "\0", "5"])
  })

  for (const transport of ["tcp", "inproc"]) {
    it(`never change once received over ${transport}, nor affect later ones when changed`, async () => {
      const router = await bound(Router, AS_SERVER, transport)
      const dealer = connected(Dealer, router, {...AS_CLIENT, routingId: "id"})
      const kept = []
      for (let i = 0; i < 300; i++) {
        const body = Buffer.alloc(i * 97, i)
        await dealer.send(body)
        const [id, received] = await router.receive()
        assert.equal(String(id), "id")
        id.fill(0)
        body.fill(0xff)
        kept.push(received)
      }
      assert.isTrue(kept.every((body, i) => body.equals(Buffer.alloc(i * 97, i))))
    })
  }

  it("survive an attempt to transfer another that was read with them", async () => {
    const pull = await bound(Pull)
    const peer = await MockPeer.join(pull, "PUSH")
    peer.write(Buffer.concat([frame("x"), frame("y")]))
    const [first] = await pull.receive()
    // Node 20 copies it instead, and later versions refuse.
    await Promise.allSettled([(async () => structuredClone(first, {transfer: [first.buffer]}))()])
    assert.deepEqual(await receiveText(pull), ["y"])
  })

  it("cannot go the wrong way", async () => {
    await assertCode(open(Subscriber).send("x"), "ENOTSUP")
    await assertCode(open(Push).receive(), "ENOTSUP")
  })
})

describe("an abort", () => {
  it("rejects with its reason, and loses nothing", async () => {
    const [push, pull] = [await bound(Push), open(Pull)]
    const abort = new AbortController()
    const aborted = [push.send("never", abort), pull.receive(abort), push.waitForPeers(1, abort)]
    const [kept, wanted] = [push.send("kept"), receiveText(pull)]
    abort.abort("reason")
    for (const call of aborted) assert.equal(await failureOf(call), "reason")
    pull.connect(push.lastEndpoint)
    await kept
    assert.deepEqual(await wanted, ["kept"])
  })

  it("that has already happened stops a call that could finish", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const push = connected(Push, pull)
    const signal = AbortSignal.abort("early")
    assert.equal(await failureOf(push.send("never", {signal})), "early")
    await push.send("kept")
    assert.equal(await failureOf(pull.receive({signal})), "early")
    assert.deepEqual(await receiveText(pull), ["kept"])
    for (const options of [{signal: "soon"}, signal])
      assert.throws(() => pull.receive(options), TypeError)
  })
})

describe("a burst from a Publisher", () => {
  it("gives way to a reader in the same thread, and loses nothing", async () => {
    const publisher = await bound(Publisher, {}, "inproc")
    const subscriber = connected(Subscriber, publisher)
    subscriber.subscribe()
    void (async () => {
      for await (const frames of subscriber) assert.lengthOf(frames, 1)
    })()
    for (let i = 0; i < 20_000; i++) await publisher.send("x")
    assert.equal(publisher.stats.dropped, 0)
  })
})
