import {assert} from "chai"
import {once} from "node:events"
import {Worker} from "node:worker_threads"
import {Dealer, Pull, Push, Router} from "../../src/index.js"
import {program, start, startProgram} from "../support/child.js"
import {MockPeer, mockServer, relay} from "../support/mock-peer.js"
import {sendUntilHeldBack, withEnoughTime} from "../support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  echo,
  MiB,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  SECURITY,
  until,
} from "../support/sockets.js"
import {block} from "../support/threads.js"
import {bytes, command, frame, greeting, longHeader} from "../support/wire.js"

const numbered = (number, size) => Buffer.alloc(size, " ").fill(number, 0, number.length)

/** Sends numbered messages until the peer's back-pressure stops it, and returns how many. */
function fill(socket, size) {
  return sendUntilHeldBack(socket, count => numbered(String(count), size))
}

async function receiveNumbered(socket, count) {
  for (const number of numbers(count))
    assert.equal((await receiveText(socket)).pop().trim(), number)
}

/** Resolves when a mock peer has had `count` PINGs from a socket with the same interval. */
async function heartbeatsPass(count, heartbeatInterval) {
  const metronome = await MockPeer.join(
    await bound(Dealer, {heartbeatInterval, heartbeatTimeout: 0}),
    "DEALER",
  )
  for (let i = 0; i < count; i++) await metronome.readFrame()
}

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
    first.child.kill("SIGKILL")
    await gone
    assert.equal(dealer.stats.dropped, 0)
    await dealer.send("again")
    serve(endpoint)
    assert.deepEqual(await receiveText(dealer), ["\0".repeat(5)])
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
        await push.shutdown(); console.log(push.stats.dropped)`)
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

describe("heartbeats", () => {
  const beat = heartbeatTimeout => ({heartbeatInterval: 20, heartbeatTimeout})

  it("find a relay that has gone silent, on both sides", () =>
    withEnoughTime(200, async timeout => {
      const router = await bound(Router, {...AS_SERVER, ...beat(timeout)})
      const tap = await relay(router)
      const dealer = connected(Dealer, tap, {...AS_CLIENT, ...beat(timeout)})
      const losses = Promise.all([router, dealer].map(socket => nextEvent(socket, "disconnect")))
      await dealer.waitForPeers()
      tap.goSilent()
      // One side may have given up already, while the relay still told the other.
      if ([router, dealer].some(({peers}) => peers.length === 0)) return false
      for (const {error, peer} of await losses) {
        assert.equal(error.code, "ETIMEDOUT")
        assert.match(error.cause.message, /heartbeat/)
        assert.isString(peer.publicKey)
      }
      return true
    }))

  it("hold a peer to the TTL of its PING, whose context they return", async () => {
    const router = await bound(Router)
    const peer = await MockPeer.join(router, "DEALER")
    peer.write(command("PING", [0, 1], "0123456789abcdefTOO LONG"))
    assert.deepEqual(await peer.rest(), command("PONG", "0123456789abcdef"))
  })

  it("carry our TTL, and are not sent to a 3.0 peer", async () => {
    const router = await bound(Router, {
      heartbeatInterval: 5,
      heartbeatTimeout: 0,
      heartbeatTimeToLive: 1250,
    })
    const old = await MockPeer.join(router, "DEALER", {minor: 0, properties: {Identity: "old"}})
    const modern = await MockPeer.join(router, "DEALER")
    for (let i = 0; i < 3; i++)
      assert.deepEqual((await modern.readFrame()).body, bytes("\x04PING", [0, 12]))
    await router.send(["old", "data"])
    assert.deepEqual(await old.readFrame(), {flags: 0, body: bytes("data")})
  })

  for (const side of ["the reader", "the writer", "both"]) {
    it(`from ${side} keep a connection that is paused for back-pressure`, () =>
      withEnoughTime(200, async timeout => {
        const [ofPull, ofPush] = ["the writer", "the reader"].map(other =>
          side === other ? {} : beat(timeout),
        )
        const pull = await bound(Pull, {...ofPull, receiveHighWaterMark: 5}, "ipc")
        const push = connected(Push, pull, {...ofPush, sendHighWaterMark: 5})
        const lost = Promise.race([pull, push].map(socket => nextEvent(socket, "disconnect")))
        await push.waitForPeers()
        const [peer] = push.peers
        const count = await fill(push, 10_000)
        await heartbeatsPass(timeout / 8, 20)
        return (
          !(await Promise.race([lost, receiveNumbered(pull, count)])) && push.peers.includes(peer)
        )
      }))
  }

  it("keep a connection after our own event loop was blocked", () =>
    withEnoughTime(200, async timeout => {
      const router = await bound(Router, {...beat(timeout), heartbeatTimeToLive: timeout})
      const dealer = connected(Dealer, router, beat(timeout))
      void echo(router)
      const lost = nextEvent(dealer, "disconnect").then(() => ({peer: null}))
      await dealer.waitForPeers()
      const [peer] = dealer.peers
      for (let i = 0; i < 3; i++) {
        block(timeout + 100)
        await heartbeatsPass(1 + i, 20)
        await dealer.send("alive")
        if ((await Promise.race([lost, dealer.receiveFrom()])).peer !== peer) return false
      }
      return true
    }))
})

describe("closing", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const senderBinds of [true, false]) {
      it(`delivers what was accepted to a peer that keeps talking: ${mechanism}, sender ${senderBinds ? "binds" : "connects"}`, async () => {
        const options = {receiveHighWaterMark: 5, sendHighWaterMark: 0}
        const binder = await bound(Dealer, {...asServer, ...options})
        const dialer = connected(Dealer, binder, {...asClient, ...options})
        const [sender, receiver] = senderBinds ? [binder, dialer] : [dialer, binder]
        for (const number of numbers(1000)) await sender.send(numbered(number, 10_000))
        const closed = sender.shutdown()
        receiver.sendTimeout = 0
        for (const number of numbers(1000)) {
          assert.equal((await receiveText(receiver))[0].trim(), number)
          await receiver.send(Buffer.alloc(2000)).catch(() => undefined)
        }
        await closed
      })
    }

  it("delivers from a process that then exits", async () => {
    const pull = await bound(Pull, {
      heartbeatInterval: 10,
      heartbeatTimeout: 0,
      receiveHighWaterMark: 5,
    })
    const child = startProgram(`
      const push = new zmq.Push({sendHighWaterMark: 0}); push.connect("${pull.lastEndpoint}")
      for (let i = 0; i < 2000; i++) await push.send([Buffer.alloc(10000), i])
      push.close()`)
    assert.deepEqual(await receiveMany(pull, 2000), numbers(2000))
    assert.equal((await child.done).code, 0)
  })

  it("writes the last batch when the program calls process.exit", async () => {
    const pull = await bound(Pull)
    startProgram(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.waitForPeers()
      for (let i = 0; i < 3; i++) await push.send(i)
      process.exit()`)
    assert.deepEqual(await receiveMany(pull, 3), numbers(3))
  })

  it("does not wait for ever for a peer that never closes its side", async () => {
    const server = await mockServer({allowHalfOpen: true})
    const push = connected(Push, server)
    await push.send("last words")
    const closed = push.shutdown()
    const peer = await (await server.accept()).handshake("PULL")
    assert.equal(String((await peer.readFrame()).body), "last words")
    await Promise.all([closed, once(peer.stream.resume(), "end")])
  })

  it("counts exactly what linger cuts off", async () => {
    const pull = await bound(Pull, {receiveHighWaterMark: 5}, "ipc")
    const push = connected(Push, pull, {sendHighWaterMark: 50, linger: 20})
    await push.waitForPeers()
    const count = await fill(push, 1000)
    await push.shutdown()
    const {dropped} = push.stats
    assert.isAtLeast(dropped, 50)
    await receiveNumbered(pull, count - dropped)
    await until(() => pull.peers.length === 0)
    assert.isFalse(pull.readable)
  })
})
