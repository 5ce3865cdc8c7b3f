import {assert} from "chai"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {Dealer, Pull, Push, Router, Stream} from "../../../src/index.js"
import {numbered, receiveNumbered} from "../../support/back-pressure.js"
import {sendUntilHeldBack} from "../../support/patience.js"
import {ROOT, startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {MockPeer, mockServer} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  bound,
  CLIENT,
  connected,
  memoryInUse,
  MiB,
  nextEvent,
  numbers,
  portOf,
  receiveMany,
  receiveText,
  SECURITY,
  SERVER,
  until,
} from "../../support/sockets.js"
import {block} from "../../support/threads.js"
import {bytes, frame, greeting, longHeader, ready} from "../../support/wire.js"

/** How many messages a socket holds, which closing it counts. */
function closeAndCountUnread(socket) {
  socket.close()
  return socket.stats.dropped
}

describe("a socket with no maxPeerMemory", () => {
  for (const transport of ["ipc", "inproc"]) {
    it(`stops reading a peer at 64 MiB unread, and goes on when they are read: ${transport}`, async () => {
      const pull = await bound(Pull, {}, transport)
      const push = connected(Push, pull, {sendHighWaterMark: 1})
      for (let i = 0; i < 16; i++) await push.send(numbered(String(i), 4 * MiB))
      const more = await sendUntilHeldBack(push, i => {
        assert.isBelow(i, 8)
        return numbered(String(16 + i), 4 * MiB)
      })
      await receiveNumbered(pull, 16 + more)
    })

    it(`takes a larger message: ${transport}`, async () => {
      const pull = await bound(Pull, {}, transport)
      const push = connected(Push, pull)
      for (const size of [1, 70 * MiB]) await push.send(Buffer.alloc(size))
      assert.lengthOf((await pull.receive())[0], 1)
      assert.lengthOf((await pull.receive())[0], 70 * MiB)
    })
  }

  it("differs from one whose maxPeerMemory is Infinity", async () => {
    const pull = await bound(Pull, {maxPeerMemory: Infinity}, "inproc")
    const push = connected(Push, pull, {sendHighWaterMark: 1, sendTimeout: 0})
    for (let i = 0; i < 25; i++) await push.send(Buffer.alloc(4 * MiB))
    assert.equal(closeAndCountUnread(pull), 25)
  })
})

describe("maxPeerMemory", () => {
  it("disconnects for one message that exceeds it, from the header that shows it", async () => {
    const pull = await bound(Pull, {maxMessageSize: 16_384, maxPeerMemory: 100_000})
    for (const offence of [
      bytes(...Array(6).fill(frame(Buffer.alloc(16_000), 1)), longHeader(1, 16_000)),
      Buffer.alloc(1000, frame("", 1)),
    ]) {
      const dropped = nextEvent(pull, "disconnect")
      ;(await MockPeer.join(pull, "PUSH")).write(offence)
      assert.match((await dropped).error.cause.message, /maxPeerMemory/)
    }
  })

  it("stops reading in the middle of a chunk of tiny messages", async () => {
    const pull = await bound(Pull, {maxPeerMemory: 10_000, receiveHighWaterMark: 0})
    ;(await MockPeer.join(pull, "PUSH")).write(Buffer.alloc(60_000, frame("")))
    await until(() => pull.readable)
    assert.isBelow(closeAndCountUnread(pull), 50)
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const transport of ["tcp", "inproc"]) {
      it(`holds a sender back, and loses nothing: ${transport}, ${mechanism}`, async () => {
        const pull = await bound(
          Pull,
          {...asServer, maxPeerMemory: 100_000, sharedFrames: true},
          transport,
        )
        const push = connected(Push, pull, asClient)
        for (const number of numbers(300))
          await push.send([Buffer.alloc((Number(number) * 7919) % 90_000), number])
        push.close()
        assert.deepEqual(await receiveMany(pull, 300), numbers(300))
      })
    }

  it("holds a Stream's peer back too", async () => {
    const stream = await bound(Stream, {maxPeerMemory: 1000, notify: false})
    const peer = await MockPeer.dial(stream)
    peer.stream.end(Buffer.alloc(MiB))
    for (let total = 0; total < MiB;) total += (await stream.receive())[1].length
    ;(await MockPeer.dial(stream)).write(Buffer.alloc(MiB))
    await until(() => stream.readable)
    assert.equal(closeAndCountUnread(stream), 1)
  })

  it("bounds a flood at the documented recipe for an open port, which serves the others", async () => {
    const page = readFileSync(join(ROOT, "docs/security.md"), "utf8")
    const [, recipe] = /## An open port[^]*?```js\n([^]*?)```/.exec(page)
    const build = new Function("Router", "secretKey", "allowlist", `${recipe}; return server`)
    const server = build(Router, SERVER.secretKey, [CLIENT.publicKey])
    afterTest(() => server.close())
    await server.bind("tcp://127.0.0.1:*")
    await connected(Dealer, server, AS_CLIENT).send("warm-up")
    await server.receive()
    const before = memoryInUse()
    const flooder = startProgram(`
      const dealer = new zmq.Dealer(${JSON.stringify({...AS_CLIENT, sendHighWaterMark: 1})})
      dealer.connect("${server.lastEndpoint}"); await dealer.waitForPeers(); dealer.sendTimeout = 300
      try { for (;;) await dealer.send(Array(50).fill(Buffer.alloc(16384))) } catch { console.log("held back") }`)
    await flooder.line()
    assert.isBelow(memoryInUse() - before, server.maxPeerMemory + 2 * MiB)
    await connected(Dealer, server, AS_CLIENT).send("honest")
    while ((await receiveText(server))[1] !== "honest");
  })
})

describe("a peer that we connect to", () => {
  it("cannot leave more than the limit for departed peers", async () => {
    const server = await mockServer()
    const pull = connected(Pull, server, {immediate: true})
    const message = frame(Buffer.alloc(65 * MiB))
    for (let i = 0; i < 4; i++) {
      const gone = nextEvent(pull, "disconnect")
      ;(await (await server.accept()).handshake("PUSH")).stream.end(message)
      await gone
    }
    const outcome = Promise.race([nextEvent(pull, "connect"), nextEvent(pull, "close")])
    assert.equal((await outcome).type, "close")
    for (let i = 0; i < 4; i++) await pull.receive()
    ;(await (await server.accept()).handshake("PUSH")).write(frame("again"))
    assert.deepEqual(await receiveText(pull), ["again"])
  })

  ;(process.platform === "linux" ? it : it.skip)(
    "stays held back while we send to it now and then",
    async () => {
      const server = await mockServer()
      const dealer = connected(Dealer, server, {maxPeerMemory: 10_000})
      const peer = await (await server.accept()).handshake("DEALER")
      peer.write(Buffer.alloc(20 * MiB, frame(Buffer.alloc(4000))))
      const unreadInKernel = async () => {
        block(55)
        await dealer.send("hello")
        await peer.readFrame()
        const port = portOf(server).toString(16).toUpperCase().padStart(4, "0")
        const rows = readFileSync("/proc/net/tcp", "utf8")
          .split("\n")
          .map(line => line.trim().split(/\s+/))
        return parseInt(
          rows.find(row => row[2]?.endsWith(`:${port}`) && row[3] === "01")[4].split(":")[1],
          16,
        )
      }
      for (let i = 0; i < 3; i++) await unreadInKernel()
      const before = await unreadInKernel()
      assert.isAtLeast(await unreadInKernel(), before)
    },
  )

  it("cannot overfill a full queue by reconnecting", async () => {
    const server = await mockServer()
    const pull = connected(Pull, server, {receiveHighWaterMark: 1})
    for (let i = 0; i < 5; i++) {
      const [greeted, gone] = [nextEvent(pull, "handshake"), nextEvent(pull, "disconnect")]
      const peer = await server.accept()
      peer.write(bytes(greeting(), ready("PUSH"), frame("one more")))
      // A reset that met our READY would show as an ordinary end, behind the unread frame.
      await Promise.all([greeted, until(() => peer.stream.bytesRead > greeting().length)])
      peer.stream.resetAndDestroy()
      await gone
    }
    assert.equal(closeAndCountUnread(pull), 1)
  })
})
