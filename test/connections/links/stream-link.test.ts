import {assert} from "chai"
import {Worker} from "node:worker_threads"
import {Dealer, Pull, Push, Router} from "../../../src/index.js"
import {program, start, startProgram} from "../../support/child.js"
import {MockPeer, mockServer, relay} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  MiB,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  SECURITY,
  until,
} from "../../support/sockets.js"
import {bytes, frame, greeting, longHeader} from "../../support/wire.js"
import {fill, receiveNumbered} from "../../support/back-pressure.js"

describe("a peer that goes away", () => {
  it("mid-message leaves no part of that message", async () => {
    const pull = await bound(Pull)
    for (const leave of ["end", "resetAndDestroy"]) {
      const peer = await MockPeer.join(pull, "PUSH")
      peer.write(bytes(frame("whole"), frame("part", 1), longHeader(0, 1000), "cut"))
      assert.deepEqual(await receiveText(pull), ["whole"])
      const gone = nextEvent(pull, "disconnect")
      peer.stream[leave]()
      await gone
      assert.isFalse(pull.readable)
    }
  })

  it("mid-handshake is tried again, and gets what was queued", async () => {
    const server = await mockServer()
    const push = connected(Push, server)
    await push.send("queued")
    for (const cut of [0, 10, 64]) {
      const failure = nextFailure(push)
      const peer = await server.accept()
      peer.stream.end(greeting().subarray(0, cut))
      assert.match((await failure).error.cause.message, /hung up/)
    }
    const peer = await (await server.accept()).handshake("PULL")
    assert.equal(String((await peer.readFrame()).body), "queued")
  })

  it("by being killed and restarted is reconnected to", async () => {
    const serve = endpoint =>
      startProgram(`
        const router = new zmq.Router(${JSON.stringify(AS_SERVER)}); await router.bind("${endpoint}")
        console.log(router.lastEndpoint)
        for await (const [id, body] of router) await router.send([id, body.subarray(0, 5)])`)
    const first = serve("tcp://127.0.0.1:*")
    const endpoint = await first.line()
    const dealer = connected(Dealer, endpoint, AS_CLIENT)
    await dealer.waitForPeers()
    const gone = nextEvent(dealer, "disconnect")
    first.child.kill("SIGSTOP")
    await dealer.send(Buffer.alloc(32 * MiB))
    // This also waits for the I/O thread to begin the write.
    assert.equal(dealer.stats.dropped, 0)
    first.child.kill("SIGKILL")
    await gone
    assert.equal(dealer.stats.dropped, 1)
    await dealer.send("again")
    serve(endpoint)
    assert.deepEqual(await receiveText(dealer), ["again"])
  })

  it("with its worker thread terminated frees its port and its connections", async () => {
    const pull = await bound(Pull, AS_SERVER)
    const worker = new Worker(
      program(`
        const own = new zmq.Pull(); await own.bind("tcp://127.0.0.1:*")
        const push = new zmq.Push(${JSON.stringify(AS_CLIENT)}); push.connect("${pull.lastEndpoint}")
        for (;;) await push.send(own.lastEndpoint)`),
      {eval: true},
    )
    const [endpoint] = await receiveText(pull)
    const gone = nextEvent(pull, "disconnect")
    await worker.terminate()
    void (async () => {
      for await (const frames of pull) assert.equal(String(frames), endpoint)
    })()
    await gone
    await open(Pull).bind(endpoint)
  })

  it("with a reset loses nothing that had been read while paused", async () => {
    const pull = await bound(Pull, {receiveHighWaterMark: 1})
    const peer = await MockPeer.join(pull, "PUSH")
    peer.write(frame("fills the queue"))
    await until(() => pull.readable)
    await peer.flush(frame("waits in the stream"))
    // One whole turn of the event loop, in which Node reads it.
    for (let i = 0; i < 2; i++) await new Promise(setImmediate)
    const gone = nextEvent(pull, "disconnect")
    peer.stream.resetAndDestroy()
    await gone
    pull.receiveTimeout = 0
    assert.deepEqual(await receiveMany(pull, 2), ["fills the queue", "waits in the stream"])
  })

  it("still has its last messages read, though a reply to it fails", async () => {
    const router = await bound(Router, {receiveHighWaterMark: 1}, "ipc")
    const dealer = connected(Dealer, router, {linger: 0})
    await dealer.waitForPeers()
    for (const number of numbers(40)) {
      await dealer.send(number)
      await new Promise(setImmediate)
    }
    dealer.close()
    for (const number of numbers(40)) {
      const message = await router.receive()
      assert.equal(String(message[1]), number)
      await router.send(message)
    }
  })
})

describe("a frame that cannot be sealed, for want of memory", () => {
  for (const when of ["", "await push.waitForPeers()"]) {
    it(`costs its connection, and never goes out in clear: ${when ? "sent at once" : "queued"}`, async () => {
      const pull = await bound(Pull, AS_SERVER)
      const tap = await relay(pull)
      const script = program(`
        const push = new zmq.Push(${JSON.stringify(AS_CLIENT)}); push.connect("${tap.lastEndpoint}"); ${when}
        await push.send(Buffer.alloc(20e6, "in clear")); await push.send("carrying on")
        await push.shutdown().catch(() => {}); console.log(push.stats.dropped)`)
      const env = {...process.env, PUREZMQ_NO_NATIVE: "1"}
      const child = start(process.execPath, ["--wasm-max-mem-pages=256", "-e", script], {env})
      assert.deepEqual(await receiveText(pull), ["carrying on"])
      assert.equal(await child.line(), "1")
      assert.isFalse(tap.recorded().includes("in clear"))
    })
  }
})

describe("a slow reader", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const size of [100, 20_000]) {
      it(`holds the sender back, and loses nothing: ${size} B, ${mechanism}`, async () => {
        const pull = await bound(Pull, {...asServer, receiveHighWaterMark: 10}, "ipc")
        const push = connected(Push, pull, {...asClient, sendHighWaterMark: 10})
        await push.waitForPeers()
        const count = await fill(push, size)
        assert.isBelow(count * size, 4 * MiB)
        await receiveNumbered(pull, count)
        assert.include(push.stats, {sent: count, dropped: 0})
      })
    }

  it("does not hold up a Router's other peers", async () => {
    const router = await bound(Router, {sendHighWaterMark: 2, mandatory: true})
    await MockPeer.join(router, "DEALER", {properties: {Identity: "slow"}})
    const fast = connected(Dealer, router, {routingId: "fast"})
    await router.waitForPeers(2)
    let refusal
    while (!refusal) refusal = await router.send(["slow", Buffer.alloc(MiB)]).catch(error => error)
    assert.equal(refusal.code, "EAGAIN")
    await router.send(["fast", "hello"])
    assert.deepEqual(await receiveText(fast), ["hello"])
  })
})
