import {assert} from "chai"
import {Dealer, Pull, Push, Router} from "../../../src/index.js"
import {MockPeer, relay} from "../../support/mock-peer.js"
import {withEnoughTime} from "../../support/patience.js"
import {AS_CLIENT, AS_SERVER, bound, connected, echo, nextEvent} from "../../support/sockets.js"
import {block} from "../../support/threads.js"
import {bytes, command} from "../../support/wire.js"
import {fill, receiveNumbered} from "../../support/back-pressure.js"

/** Resolves when a mock peer has had `count` PINGs from a socket with the same interval. */
async function heartbeatsPass(count, heartbeatInterval) {
  const metronome = await MockPeer.join(
    await bound(Dealer, {heartbeatInterval, heartbeatTimeout: 0}),
    "DEALER",
  )
  for (let i = 0; i < count; i++) await metronome.readFrame()
}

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
