import {assert} from "chai"
import {Dealer, Pull, Push, Router} from "../../../src/index.js"
import {MockPeer, mockServer} from "../../support/mock-peer.js"
import {sendUntilHeldBack} from "../../support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  MiB,
  nextEvent,
  open,
  receiveText,
  SECURITY,
  SERVER,
  until,
} from "../../support/sockets.js"
import {theirs} from "../../../interop/support/libraries.js"

/** Sends numbered messages until some are certain to be stuck on our side, and returns how many. */
function jam(socket, route = []) {
  return sendUntilHeldBack(socket, count => [
    ...route,
    Buffer.alloc((count * 7919) % 40_000, count),
    count,
  ])
}

/** Goes away with unread input, which resets the connection. */
async function vanish(server, client) {
  const gone = nextEvent(client, "disconnect")
  server.linger = 0
  server.close()
  await gone
}

describe("messages that are queued when their connection is lost", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const transport of ["tcp", "ipc"]) {
      it(`go to libzmq after a restart, whole, in order and once: ${transport}, ${mechanism}`, async () => {
        const first = await bound(Pull, {...asServer, receiveHighWaterMark: 1}, transport)
        const endpoint = first.lastEndpoint
        const push = connected(Push, first, {...asClient, sendHighWaterMark: 2})
        await push.waitForPeers()
        const count = await jam(push)
        await vanish(first, push)
        const second = open(theirs.Pull, asServer)
        await second.bind(endpoint)
        await push.send("last")

        const seen = []
        for (let frames; (frames = await second.receive()).length === 2;) {
          const number = seen[seen.push(Number(frames[1])) - 1]
          assert.isTrue(frames[0].equals(Buffer.alloc((number * 7919) % 40_000, number)))
        }
        assert.isAtLeast(seen.length, 2)
        assert.deepEqual(
          seen,
          seen.map((_, i) => count - seen.length + i),
        )
      })
    }

  it("follow those that the old peer got, but for the last write, which is counted", async () => {
    const server = await mockServer()
    const dealer = connected(Dealer, server, {sendHighWaterMark: 2, probeRouter: true})
    const first = await (await server.accept()).handshake("ROUTER")
    await dealer.waitForPeers()
    const count = await jam(dealer)
    dealer.peers[0].disconnect()
    const numbersAt = async (peer: MockPeer) => {
      assert.isEmpty((await peer.readFrame()).body, "the probe")
      const seen = []
      try {
        while (seen.at(-1) !== count - 1) {
          await peer.readFrame()
          seen.push(Number((await peer.readFrame()).body))
        }
      } catch {
        // The connection has closed.
      }
      return seen
    }
    const before = await numbersAt(first)
    const after = await numbersAt(await (await server.accept()).handshake("ROUTER"))
    const all = [...Array(count).keys()]
    assert.deepEqual([before, after], [all.slice(0, before.length), all.slice(-after.length)])
    const missing = count - before.length - after.length
    assert.isTrue(missing >= 0 && missing <= dealer.stats.dropped && dealer.stats.dropped < 20)
  })

  it("do not go to another key", async () => {
    const first = await bound(Pull, {...AS_CLIENT, receiveHighWaterMark: 1}, "ipc")
    const endpoint = first.lastEndpoint
    const push = connected(Push, first, {...AS_SERVER, sendHighWaterMark: 2})
    await push.waitForPeers()
    const count = await jam(push)
    await vanish(first, push)
    const second = open(Pull, {curveServerKey: SERVER.publicKey})
    await second.bind(endpoint)
    assert.equal(Number((await second.receive())[1]), count - 2)
    await until(() => push.stats.dropped > 0)
  })

  it("do not go to another routing id", async () => {
    const first = await bound(Dealer, {routingId: "old", receiveHighWaterMark: 1}, "ipc")
    const endpoint = first.lastEndpoint
    const router = connected(Router, first, {mandatory: true, sendHighWaterMark: 2})
    await router.waitForPeers()
    await jam(router, ["old"])
    await vanish(first, router)
    const second = open(Dealer, {routingId: "new"})
    await second.bind(endpoint)
    await router.waitForPeers()
    await router.send(["new", "yours"])
    assert.deepEqual(await receiveText(second), ["yours"])
  })

  it("do not block the queue if the peer refuses one each time", async () => {
    const pull = await bound(Pull, {maxMessageSize: 1000}, "ipc")
    const push = connected(Push, pull)
    await push.send(Buffer.alloc(4 * MiB))
    await push.send("small")
    assert.deepEqual(await receiveText(pull), ["small"])
    assert.equal(push.stats.dropped, 1)
  })
})
