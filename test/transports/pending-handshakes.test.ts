import {assert} from "chai"
import {Dealer, Router} from "../../src/index.js"
import {PendingHandshakes, MAX_PENDING_HANDSHAKES} from "../../src/transports/pending-handshakes.js"
import {assertTimes, INSTANT, rawPeer} from "../simulator/raw-peer.js"
import {simulated} from "../simulator/simulate.js"
import {program, start} from "../support/child.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  nextFailure,
  receiveText,
} from "../support/sockets.js"
import {bytes, greeting} from "../support/wire.js"

describe("stalled handshakes", () => {
  for (const [missing, opening] of [
    ["greeting", bytes()],
    ["HELLO", greeting("CURVE")],
  ] as any)
    it(
      `time out, and say that the ${missing} was missing`,
      simulated(async simulation => {
        const router = await simulation.bound("Router", {...AS_SERVER, handshakeInterval: 700})
        const failure = nextFailure(router)
        const peer = await rawPeer(simulation, router, opening)
        assertTimes([await peer.closedAt], [700])
        const {error} = await failure
        assert.equal(error.code, "ETIMEDOUT")
        assert.include(error.cause.message, `no ${missing}`)
        assert.isEmpty(router.peers)
      }, INSTANT),
    )

  it("are bounded in number, and do not lock a real client out", async () => {
    const router = await bound(Router, AS_SERVER)
    const stalled = []
    for (let i = 0; i < MAX_PENDING_HANDSHAKES + 5; i++) {
      stalled.push(await MockPeer.dial(router))
      await stalled[i].read(64)
    }
    await Promise.all(stalled.slice(0, 5).map(peer => peer.rest()))
    await connected(Dealer, router, AS_CLIENT).send("let me in")
    assert.equal((await receiveText(router))[1], "let me in")
    assert.equal(router.stats.handshakeFailures, 6)
  })

  it("are shed from the host that has the most", () => {
    const pending = new PendingHandshakes()
    pending.add("slow but honest", "192.0.2.1")
    for (let i = 1; i < MAX_PENDING_HANDSHAKES; i++) assert.isUndefined(pending.add(i, "192.0.2.2"))
    assert.equal(pending.add("newcomer", "192.0.2.3"), 1)
  })
})

describe("a listener that runs out of file descriptors", () => {
  it("serves again when there are some", async () => {
    const script = program(`
      const router = new zmq.Router(); await router.bind("tcp://127.0.0.1:*")
      console.log(router.lastEndpoint)
      for await (const message of router) await router.send(message)`)
    const child = start("sh", ["-c", 'ulimit -n 48 && exec "$0" -e "$1"', process.execPath, script])
    const server = {lastEndpoint: await child.line()}
    const peers = []
    for (let i = 0; i < 60; i++) peers.push(await MockPeer.dial(server))
    const greeted = await Promise.allSettled(peers.map(peer => peer.read(64)))
    assert.isTrue(greeted.some(({status}) => status === "rejected"))
    for (const peer of peers) peer.stream.destroy()

    const dealer = connected(Dealer, server)
    await dealer.send("hello")
    assert.deepEqual(await receiveText(dealer), ["hello"])
  })
})
