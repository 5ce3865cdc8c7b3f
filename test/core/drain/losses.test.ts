import {assert} from "chai"
import {assertLinear} from "../../simulator/growth.js"
import {INSTANT, joinedPeer} from "../../simulator/raw-peer.js"
import {clientOf, outcomeOf, service} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {causeOf} from "../../support/services.js"
import {numbers, receiveMany} from "../../support/sockets.js"
import {message} from "../../support/wire.js"

const PATIENT = {timeout: -1}

async function readToEnd({sleep}, socket) {
  const bodies = []
  for await (const frames of socket) bodies.push(await sleep(1, String(frames.at(-1)).trim()))
  return bodies
}

describe("a drain", () => {
  it(
    "delivers a busy client's other replies when it gives up one call",
    simulated(async simulation => {
      const {sleep, block} = simulation
      const server = await service(simulation, ([body]) => sleep(20, body.toString().padEnd(5000)))
      const dealer = await clientOf(simulation, "Dealer", server)
      const controller = new AbortController()
      void outcomeOf(dealer.request("given up", {signal: controller.signal}))
      const calls = numbers(20).map(body => outcomeOf(dealer.request(body)))
      await sleep(5)
      const draining = server.drain(PATIENT)
      await sleep(15)
      block(2000)
      controller.abort()
      assert.deepEqual(
        (await Promise.all(calls)).map(text => text.trim()),
        numbers(20),
      )
      await draining
    }),
  )

  it(
    "of a Pull reads all that a Push had sent before it closed",
    simulated(async simulation => {
      const pull = await simulation.bound("Pull", {receiveHighWaterMark: 5})
      const push = await clientOf(simulation, "Push", pull)
      for (const body of numbers(100)) await push.send(body.padEnd(1000))
      push.close()
      await simulation.sleep(5000)
      const [bodies] = await Promise.all([readToEnd(simulation, pull), pull.drain(PATIENT)])
      assert.deepEqual(bodies, numbers(100))
    }),
  )

  for (const [type, peerType] of [
    ["Dealer", "Dealer"],
    ["Push", "Pull"],
  ])
    it(
      `of a bound ${type} waits for a peer for what it has taken back`,
      simulated(async simulation => {
        const sender = await simulation.bound(type)
        const first = await clientOf(simulation, peerType, sender, {receiveHighWaterMark: 1})
        await sender.waitForPeers()
        for (const body of numbers(200)) await sender.send(body.padEnd(10_000))
        const [before] = await Promise.all([readToEnd(simulation, first), first.drain(PATIENT)])
        assert.isBelow(before.length, 200)
        const draining = sender.drain(PATIENT)
        await simulation.sleep(1000)
        const after = await receiveMany(simulation.connected(peerType, sender), 200 - before.length)
        assert.deepEqual([...before, ...after.map(body => body.trim())], numbers(200))
        await draining
      }),
    )

  it(
    "moves queued messages to another peer ahead of later ones",
    simulated(async simulation => {
      const leaving = await simulation.bound("Pull", {receiveHighWaterMark: 1})
      const push = await clientOf(simulation, "Push", leaving)
      for (const body of numbers(200)) await push.send(body.padEnd(10_000))
      const draining = Promise.all([readToEnd(simulation, leaving), leaving.drain(PATIENT)])
      await simulation.sleep(5)
      const staying = await simulation.bound("Pull")
      push.connect(staying.lastEndpoint)
      for (const body of numbers(220).slice(200)) await push.send(body)
      const [before] = await draining
      const after = await receiveMany(staying, 220 - before.length)
      assert.deepEqual([...before, ...after.map(body => body.trim())], numbers(220))
    }),
  )

  it(
    "shows in peer.draining, and what a Router sends on regardless is received or counted",
    simulated(
      async simulation => {
        const router = await simulation.bound("Router")
        const worker = await clientOf(simulation, "Dealer", router, {routingId: "worker"})
        await router.waitForPeers()
        const [peer] = router.peers
        assert.isFalse(peer.draining)
        const draining = Promise.all([readToEnd(simulation, worker), worker.drain(PATIENT)])
        await simulation.until(() => peer.draining)
        for (const body of numbers(100))
          await simulation.sleep(3, await router.send(["worker", body]))
        const [received] = await draining
        assert.deepEqual(received, numbers(received.length))
        assert.equal(received.length + router.stats.dropped, 100)
      },
      {delay: [5, 10]},
    ),
  )

  it(
    "closes a REQ of another library with its reply, whose last byte waits for the FIN",
    simulated(async simulation => {
      const server = await service(simulation, () => simulation.sleep(20, "reply"))
      const peer = await joinedPeer(simulation, server, "REQ")
      peer.write(message("", "request"))
      await simulation.sleep(5)
      const draining = server.drain(PATIENT)
      const closedAt = await peer.closedAt
      const {at, body} = peer.frames().at(-1)
      assert.deepEqual([String(body), String(peer.otherEnd.written.at(-1))], ["reply", "y"])
      assert.closeTo(closedAt, at, 0.1)
      peer.end()
      await draining
    }, INSTANT),
  )

  it(
    "rejects if a peer leaves with messages still queued for it",
    simulated(async simulation => {
      const sender = await simulation.bound("Dealer")
      const peer = await clientOf(simulation, "Dealer", sender, {receiveHighWaterMark: 1})
      for (const body of numbers(200)) await sender.send(body.padEnd(10_000))
      const draining = sender.drain(PATIENT)
      await simulation.sleep(100)
      peer.close()
      assert.match(await causeOf(draining), /^1\d\d unsent messages were dropped/)
    }),
  )

  it(
    "of a server resolves though a client leaves without its reply",
    simulated(async simulation => {
      const server = await service(simulation, () => Buffer.alloc(1_000_000))
      const peer = await joinedPeer(simulation, server, "DEALER")
      const {lastEndpoint} = server
      peer.stopReading()
      peer.write(message("", "request"))
      await simulation.sleep(5)
      const draining = server.drain(PATIENT)
      await simulation.sleep(500)
      simulation.network.cut(lastEndpoint)
      await draining
      assert.equal(server.stats.dropped, 1)
    }),
  )

  it(
    "dials an address of many again for the messages that it has queued",
    simulated(async simulation => {
      simulation.network.names.set("service", ["one"])
      const first = await simulation.bound("Dealer", {receiveHighWaterMark: 1}, "sim://one")
      const sender = simulation.open("Dealer")
      sender.connect("sim://service", {everyAddress: true})
      await sender.waitForPeers()
      for (const body of numbers(200)) await sender.send(body.padEnd(10_000))
      void sender.drain(PATIENT).catch(() => undefined)
      await simulation.sleep(100)
      first.close()
      const second = await simulation.bound("Dealer", {}, "sim://one")
      while (String(await second.receive()).trim() !== "199");
      assert.isAbove(second.stats.received, 150)
    }),
  )

  it("costs its peer no more for each of many queues that it takes back", () =>
    assertLinear(
      20,
      `const {joinedPeer} = require("./test/simulator/raw-peer.ts")
      const {command} = require("./test/support/wire.ts")
      const push = await simulation.bound("Push", {sendHighWaterMark: 200})
      const peers = []
      while (peers.length < size)
        peers.push(await joinedPeer(simulation, push, "PULL", {properties: {"X-Purezmq": "1"}}))
      await push.waitForPeers(size)
      for (const peer of peers) peer.stopReading()
      while (push.writable) await push.send(Buffer.alloc(2000))
      for (const peer of peers) peer.write(command("DRAIN"))
      await simulation.until(() => push.peers.every(({draining}) => draining))`,
    ))

  it("costs no more for each client of another library among many", () =>
    assertLinear(
      150,
      `const {joinedPeer} = require("./test/simulator/raw-peer.ts")
      const {message} = require("./test/support/wire.ts")
      const router = await simulation.bound("Router")
      const answers = []
      void router.serve(() => new Promise(resolve => answers.push(resolve)), {concurrency: Infinity})
      for (let i = 0; i < size; i++) {
        const peer = await joinedPeer(simulation, router, "DEALER")
        peer.write(message("", "a"))
        void peer.closedAt.then(peer.end)
      }
      await simulation.until(() => answers.length === size)
      const draining = router.drain({timeout: -1})
      for (const answer of answers) answer(await simulation.sleep(1, "ok"))
      await draining`,
    ))
})
