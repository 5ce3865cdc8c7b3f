import {assert} from "chai"
import {assertTimes, INSTANT, joinedPeer, rawPeer} from "../../simulator/raw-peer.js"
import {simulated} from "../../simulator/simulate.js"
import {numbered, receiveNumbered} from "../../support/back-pressure.js"
import {AS_CLIENT, AS_SERVER, echo, nextEvent, numbers} from "../../support/sockets.js"
import {bytes, command, greeting, named, ready, withByteChanged} from "../../support/wire.js"

describe("heartbeats", () => {
  const BEAT = {heartbeatInterval: 100, heartbeatTimeout: 250}

  it(
    "go out at each interval, and end a connection at the timeout of the first that is unanswered",
    simulated(async simulation => {
      const peer = await joinedPeer(simulation, await simulation.bound("Router", BEAT), "DEALER")
      await simulation.sleep(150)
      peer.write(command("PONG"))
      assertTimes([await peer.closedAt], [450])
      assertTimes(
        peer.frames().map(({at}) => at),
        [0, 100, 200, 300, 400],
      )
    }, INSTANT),
  )

  it(
    "find a network that has gone silent, on both sides",
    simulated(async ({bound, connected, network, sleep, timed}) => {
      const router = await bound("Router", {...AS_SERVER, ...BEAT})
      const dealer = connected("Dealer", router, {...AS_CLIENT, ...BEAT})
      await dealer.waitForPeers()
      await sleep(1050)
      network.partition(router.lastEndpoint)
      const losses = [router, dealer].map(socket => timed(nextEvent(socket, "disconnect")))
      for (const {ms, outcome} of await Promise.all(losses)) {
        // The next PING is due in 50 ms.
        assert.closeTo(ms, 50 + 250, 1)
        assert.equal(outcome.error.code, "ETIMEDOUT")
        assert.match(outcome.error.cause.message, /heartbeat/)
        assert.isString(outcome.peer.publicKey)
      }
    }, INSTANT),
  )

  it(
    "hold a peer to the TTL of its PING, whose context they return",
    simulated(async simulation => {
      const peer = await joinedPeer(simulation, await simulation.bound("Router"), "DEALER")
      peer.write(command("PING", [0, 7], "0123456789abcdefTOO LONG"))
      assertTimes([await peer.closedAt], [700])
      assert.deepEqual(
        peer.frames().map(({flags, body}) => [flags, body]),
        [[4, named("PONG", "0123456789abcdef")]],
      )
    }, INSTANT),
  )

  it(
    "wait for the first interval with a peer that greets as libzmq does, and spare its old REQ",
    simulated(async simulation => {
      const router = await simulation.bound("Router", {...BEAT, heartbeatTimeout: 0})
      const join = (type, minor) =>
        rawPeer(simulation, router, bytes(withByteChanged(greeting("NULL", minor), 8), ready(type)))
      for (const [type, minor, times] of [
        ["REQ", 1, [100, 200]],
        ["DEALER", 0, [100, 200]],
        ["REQ", 0, []],
      ] as any) {
        const peer = await join(type, minor)
        await simulation.sleep(250)
        assertTimes(
          peer.frames().map(({at}) => at),
          times,
        )
      }
    }, INSTANT),
  )

  it(
    "carry our TTL, and are not sent to a 3.0 peer",
    simulated(async simulation => {
      const options = {...BEAT, heartbeatTimeout: 0, heartbeatTimeToLive: 1250}
      const router = await simulation.bound("Router", options)
      const asOld = {minor: 0, properties: {Identity: "old"}}
      const old = await joinedPeer(simulation, router, "DEALER", asOld)
      const modern = await joinedPeer(simulation, router, "DEALER")
      await simulation.sleep(950)
      await router.send(["old", "data"])
      await simulation.sleep(1)
      const bodiesAt = peer => peer.frames().map(({body}) => body)
      assert.deepEqual(bodiesAt(modern), Array(10).fill(named("PING", [0, 12])))
      assert.deepEqual(bodiesAt(old), [bytes("data")])
    }, INSTANT),
  )

  for (const side of ["the reader", "the writer", "both"]) {
    it(
      `from ${side} keep a connection that is paused for back-pressure`,
      simulated(async ({bound, connected, sleep}) => {
        const [ofPull, ofPush] = ["the writer", "the reader"].map(other =>
          side === other ? {} : BEAT,
        )
        const pull = await bound("Pull", {...ofPull, receiveHighWaterMark: 5})
        const push = connected("Push", pull, {...ofPush, sendHighWaterMark: 5})
        await push.waitForPeers()
        const [peer] = push.peers
        for (const number of numbers(100)) void push.send(numbered(number, 10_000))
        await sleep(20 * BEAT.heartbeatTimeout)
        assert.isFalse(push.writable)
        assert.include(push.peers, peer)
        await receiveNumbered(pull, 100)
        assert.include(push.peers, peer)
      }),
    )
  }

  it(
    "keep a connection after our own event loop was blocked",
    simulated(
      async ({bound, connected, block, sleep}) => {
        const router = await bound("Router", {...BEAT, heartbeatTimeToLive: 300})
        const dealer = connected("Dealer", router, BEAT)
        void echo(router)
        await dealer.waitForPeers()
        const [peer] = dealer.peers
        // Each block begins at another point between two PINGs, so some find one unanswered.
        for (let offset = 0; offset < 100; offset += 5) {
          block(1000)
          await sleep(500 + offset)
          await dealer.send("alive")
          assert.equal((await dealer.receiveFrom()).peer, peer)
        }
      },
      {delay: [10, 10]},
    ),
  )

  it(
    "give a silent peer one more timeout after our own event loop was blocked, and only one",
    simulated(async simulation => {
      const peer = await joinedPeer(simulation, await simulation.bound("Router", BEAT), "DEALER")
      await simulation.sleep(50)
      simulation.block(1000)
      await simulation.sleep(200)
      simulation.block(1000)
      assertTimes([await peer.closedAt], [2250])
    }, INSTANT),
  )
})
