import {assert} from "chai"
import {Dealer, Pull, Push, Router} from "../../../src/index.js"
import {MockPeer, mockServer, sendAndSettle} from "../../support/mock-peer.js"
import {EXTENDED} from "../../support/services.js"
import {bound, captureWarnings, connected, numbers, open, until} from "../../support/sockets.js"
import {command, named} from "../../support/wire.js"

const LARGE = 256 * 1024

/** The messages that come before DRAINED. */
async function readUntilDrained(peer) {
  const bodies = []
  for (;;) {
    const {flags, body} = await peer.readFrame()
    if (body.equals(named("DRAINED"))) return bodies
    if (flags === 0) bodies.push(String(body).trim())
  }
}

async function take(socket, count) {
  const bodies = []
  while (bodies.length < count) bodies.push(String((await socket.receive()).at(-1)).trim())
  return bodies
}

describe("the queue for a peer that drains", () => {
  for (const side of ["binds", "connects"])
    it(`waits in order for the next peer, if there is no other and the sender ${side}`, async () => {
      const server = await mockServer()
      const push = side === "binds" ? await bound(Push) : connected(Push, server)
      const join = async () =>
        side === "binds"
          ? MockPeer.join(push, "PULL", EXTENDED)
          : (await server.accept()).handshake("PULL", EXTENDED)
      const first = await join()
      await push.waitForPeers()
      for (const body of numbers(200)) await push.send(body.padEnd(LARGE))
      first.write(command("DRAIN"))
      const before = await readUntilDrained(first)
      assert.isBelow(before.length, 200)
      const last = push.send("200")
      const second = await join()
      const after = []
      while (before.length + after.length <= 200)
        after.push(String((await second.readFrame()).body).trim())
      await last
      assert.deepEqual([...before, ...after], numbers(201))
      assert.equal(push.stats.dropped, 0)
    })

  it("lingers for another peer, if the sender closes while that one is full", async () => {
    const push = await bound(Push, {sendHighWaterMark: 50})
    const leaving = await MockPeer.join(push, "PULL", EXTENDED)
    const staying = connected(Pull, push, {receiveHighWaterMark: 1})
    await push.waitForPeers(2)
    let sent = 0
    while (push.writable) await push.send(String(sent++).padEnd(LARGE))
    leaving.write(command("DRAIN"))
    const before = await readUntilDrained(leaving)
    push.close()
    assert.sameMembers([...before, ...(await take(staying, sent - before.length))], numbers(sent))
  })

  it("is dropped with a warning, if a bound sender closes with no peer", async () => {
    const warnings = captureWarnings()
    const push = await bound(Push)
    const peer = await MockPeer.join(push, "PULL", EXTENDED)
    for (const body of numbers(200)) await push.send(body.padEnd(LARGE))
    peer.write(command("DRAIN"))
    const {length} = await readUntilDrained(peer)
    push.close()
    assert.equal(push.stats.dropped, 200 - length)
    await until(() => warnings.some(({code}) => code === "PUREZMQ_MESSAGE_DROPPED"))
  })

  it("has its calls sent to another server, with no retry", async () => {
    const server = await mockServer()
    const dealer = connected(Dealer, server)
    const leaving = await (await server.accept()).handshake("ROUTER", EXTENDED)
    await dealer.waitForPeers()
    const calls = numbers(200).map(body => dealer.request(body.padEnd(LARGE)))
    for (const call of calls) call.catch(() => undefined)
    leaving.write(command("DRAIN"))
    const before = await readUntilDrained(leaving)
    const other = await bound(Router)
    void other.serve(([body]) => String(body).trim())
    dealer.connect(other.lastEndpoint)
    const answers = await Promise.all(calls.slice(before.length))
    assert.deepEqual([...before, ...answers.map(String)], numbers(200))
    assert.include(dealer.stats, {sent: 200, dropped: 0})
  })

  it("of a Router is sent to that peer, ahead of DRAINED", async () => {
    const router = await bound(Router)
    const peer = await MockPeer.join(router, "DEALER", {
      properties: {...EXTENDED.properties, Identity: "a"},
    })
    await router.waitForPeers()
    for (const body of numbers(100)) await router.send(["a", body.padEnd(LARGE)])
    peer.write(command("DRAIN"))
    assert.deepEqual(await readUntilDrained(peer), numbers(100))
  })
})

describe("a server that drains every connection", () => {
  it("gets a bounded number of them", async () => {
    const server = await mockServer()
    const dealer = connected(Dealer, server, {reconnectInterval: 1})
    const peers = []
    while (peers.length < 30) {
      peers.push(await (await server.accept()).handshake("ROUTER", EXTENDED))
      await sendAndSettle(peers.at(-1), command("DRAIN"))
    }
    await peers[0].rest()
    assert.isAtMost(dealer.peers.length, 18)
  })

  it("is not obeyed unless it has announced the extension", async () => {
    const server = await mockServer()
    const push = open(Push)
    push.connect(server.lastEndpoint)
    const peer = await (await server.accept()).handshake("PULL")
    await sendAndSettle(peer, command("DRAIN"), command("FAIL"))
    await push.send("still yours")
    assert.equal(String((await peer.readFrame()).body), "still yours")
  })
})
