import {assert} from "chai"
import {Dealer, Request, Router} from "../../../src/index.js"
import {MockPeer, mockServer, sendAndSettle} from "../../support/mock-peer.js"
import {aborted, causeOf, EXTENDED, heldHandler, isPending} from "../../support/services.js"
import {
  bound,
  captureWarnings,
  connected,
  failureOf,
  memoryInUse,
  MiB,
  nextEvent,
  numbers,
  until,
} from "../../support/sockets.js"
import {bytes, command, message, named, u32} from "../../support/wire.js"

describe("a call that is given up", () => {
  for (const [Caller, options] of [
    [Dealer, {}],
    [Request, {}],
    [Request, {routingId: "a"}],
  ] as any) {
    const who = `a ${Caller.name} with ${JSON.stringify(options)}`

    it(`aborts its handler, which causes no warning: ${who}`, async () => {
      const warnings = captureWarnings()
      const router = await bound(Router)
      const {handler, nth} = heldHandler()
      void router.serve(handler)
      const client = connected(Caller, router, options)
      const controller = new AbortController()
      const call = failureOf(client.request("a", {signal: controller.signal}))
      const running = await nth(1)
      const reason = aborted(running.call.signal)
      controller.abort()
      assert.match((await reason).cause.message, /given the call up/)
      assert.equal((await reason).code, "EHOSTUNREACH")
      running.fail(await reason)
      await call
      const next = client.request("b")
      ;(await nth(2)).answer("b")
      assert.equal(String(await next), "b")
      assert.isEmpty(warnings)
    })

    it(`is not started once the server knows: ${who}`, async () => {
      const router = await bound(Router)
      const client = connected(Caller, router, options)
      await client.waitForPeers()
      await causeOf(client.request("given up", {timeout: 1}))
      const wanted = client.request("wanted")
      const seen = []
      // The cancellation has been written. A later handshake shows that the server has read it.
      await until(() => client.stats.sent === 2)
      const later = connected(Dealer, router)
      await until(() => later.peers.length > 0 && router.peers.length >= 2)
      void router.serve(([body]) => (seen.push(String(body)), body))
      await wanted
      assert.notInclude(seen, "given up")
    })
  }

  it("is dropped from our queue, even for a peer without the extension, and other messages stay", async () => {
    const server = await mockServer()
    const dealer = connected(Dealer, server)
    const peer = await (await server.accept()).handshake("ROUTER")
    await dealer.waitForPeers()
    const controller = new AbortController()
    const {signal} = controller
    const calls = numbers(600).map(() =>
      failureOf(dealer.request(Buffer.alloc(256 * 1024), {signal})),
    )
    await until(() => dealer.stats.sent === 600)
    await dealer.send("kept")
    controller.abort()
    await Promise.all(calls)
    const {dropped} = dealer.stats
    let arrived = 0
    for (let frame; String((frame = await peer.readFrame()).body.subarray(0, 4)) !== "kept";) {
      assert.notEqual(frame.flags, 4)
      if (frame.flags === 0) arrived++
    }
    assert.equal(arrived + dropped, 600)
    assert.isBelow(arrived, 200)
  })
})

describe("a hostile peer with the extension", () => {
  const CALLS = command("CALLS", [1, 255])
  const idOf = number => bytes([255], u32(number))

  it("cannot cancel another's call", async () => {
    const router = await bound(Router)
    const {handler, nth} = heldHandler()
    void router.serve(handler)
    const [honest, hostile] = [
      await MockPeer.join(router, "DEALER", EXTENDED),
      await MockPeer.join(router, "DEALER", EXTENDED),
    ]
    honest.write(CALLS, message(idOf(7), "", "a"))
    const {call} = await nth(1)
    await sendAndSettle(hostile, CALLS, command("ABORT", u32(7)), message("after"))
    await nth(2)
    assert.isFalse(call.signal.aborted)
    honest.write(command("ABORT", u32(7)))
    await aborted(call.signal)
  })

  it("cannot fail a call that went to another", async () => {
    const dealer = await bound(Dealer)
    const honest = await MockPeer.join(dealer, "ROUTER", EXTENDED)
    const call = dealer.request("a")
    assert.deepEqual((await honest.readFrame()).body.subarray(0, 6), named("CALLS"))
    const number = (await honest.readFrame()).body.subarray(4)
    const fail = command("FAIL", number, [0, 2], "NO", "no")
    await sendAndSettle(await MockPeer.join(dealer, "ROUTER", EXTENDED), fail, message("after"))
    await dealer.receive()
    assert.isTrue(await isPending(call))
    honest.write(fail)
    assert.equal((await failureOf(call)).code, "NO")
  })

  it("takes no memory with a flood of commands", async () => {
    const router = await bound(Router)
    const peer = await MockPeer.join(router, "DEALER", EXTENDED)
    await sendAndSettle(peer, CALLS, message(idOf(0), "", "unread"))
    const abort = command("ABORT", u32(0))
    const flood = Buffer.alloc(200_000 * abort.length, abort)
    for (let i = 1; i <= 200_000; i++) flood.writeUInt32BE(i, i * abort.length - 4)
    const before = memoryInUse()
    await sendAndSettle(peer, flood)
    assert.isBelow(memoryInUse() - before, flood.length + 2 * MiB)
  })

  it("gets no more handlers while it does not read its failures", async () => {
    captureWarnings()
    const router = await bound(Router, {sendHighWaterMark: 10})
    void router.serve(
      ([body]) => {
        if (body.length === 0) return Buffer.alloc(30 * MiB)
        throw new Error("fails")
      },
      {concurrency: 1},
    )
    const peer = await MockPeer.join(router, "DEALER", EXTENDED)
    // The first two answers fill the connection.
    peer.write(
      CALLS,
      message(idOf(0), "", ""),
      message(idOf(0), "", ""),
      ...numbers(500).map(i => message(idOf(Number(i) + 1), "", "a")),
    )
    await until(() => router.stats.received > 5)
    await connected(Dealer, router)
      .request("a")
      .catch(() => undefined)
    assert.isBelow(router.stats.received, 30)
  })

  for (const malformed of [
    command("ABORT", [1]),
    command("FAIL", u32(1), [0, 9]),
    command("CALLS", [3, 1]),
    command("CALLS", [17], "x".repeat(17)),
  ])
    it(`loses its connection for a malformed ${malformed.subarray(3, 8).toString().replace(/\W/g, "")}`, async () => {
      const router = await bound(Router)
      const failure = nextEvent(router, "handshake:error:protocol")
      const peer = await MockPeer.join(router, "DEALER", EXTENDED)
      peer.write(malformed)
      assert.match((await failure).error.code, /MALFORMED/)
      await peer.rest()
    })
})
