/** What an operator sees of a client that fails, and of a message that is dropped. */
import {assert} from "chai"
import {MockPeer} from "../test/support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  nextEvent,
  nextFailure,
  open,
  until,
} from "../test/support/sockets.js"
import {calling, DEMANDING, listening, SECURE_SCHEMES} from "../test/support/tls.js"
import {WsPeer} from "../test/support/websocket.js"
import {TLS} from "../test/support/x509.js"
import {ours, theirs} from "./support/libraries.js"

const ONCE = {reconnectInterval: -1}
const counted = counts => Object.fromEntries(Object.entries(counts).filter(([, count]) => count))

function fail() {
  throw new Error("the database is down")
}

describe("a handshake that a libzmq client fails", () => {
  const {publicKey} = CLIENT
  for (const [reason, server, Type, client, provenKey] of [
    ["wrong-server-key", AS_SERVER, "Dealer", {...AS_CLIENT, curveServerKey: publicKey}],
    ["denied", {...AS_SERVER, curveAuthenticator: []}, "Dealer", AS_CLIENT, publicKey],
    [
      "authenticator-failed",
      {...AS_SERVER, curveAuthenticator: fail},
      "Dealer",
      AS_CLIENT,
      publicKey,
    ],
    ["socket-type", AS_SERVER, "Push", AS_CLIENT, publicKey],
    ["mechanism", AS_SERVER, "Dealer", {}],
  ] as any)
    it(`is "${reason}", with the client's address${provenKey ? " and key" : ""}`, async () => {
      const router = await bound(ours.Router, server)
      const failure = nextFailure(router)
      connected(theirs[Type], router, {...client, ...ONCE})
      const event = await failure
      assert.deepEqual([event.reason, event.publicKey], [reason, provenKey])
      assert.match(event.peerAddress, /^tcp:\/\/127.0.0.1:\d+$/)
      assert.notEqual(event.peerAddress, event.address)
      assert.sameMembers(Object.keys(event), ["type", "address", "error"])
      assert.deepEqual(counted(router.stats.handshakeFailuresByReason), {[reason]: 1})
      assert.equal(router.stats.handshakeFailures, 1)
    })

  it('is "taken" if another has its routing id', async () => {
    const router = await bound(ours.Router, AS_SERVER)
    connected(theirs.Dealer, router, {...AS_CLIENT, routingId: "till"})
    await router.waitForPeers()
    const failure = nextFailure(router)
    connected(theirs.Dealer, router, {...AS_CLIENT, routingId: "till", ...ONCE})
    assert.include(await failure, {reason: "taken", publicKey})
  })
})

describe("any other failed handshake", () => {
  for (const [reason, act] of [
    ["hung-up", peer => peer.stream.end()],
    ["protocol", peer => peer.write("GET / HTTP/1.1\r\n\r\n")],
    ["timeout", () => undefined],
  ] as any)
    it(`can be "${reason}", and names the very connection`, async () => {
      const router = await bound(ours.Router, {handshakeInterval: reason === "timeout" ? 20 : 0})
      const failure = nextFailure(router)
      const peer = await MockPeer.dial(router)
      const peerAddress = `tcp://127.0.0.1:${peer.stream.localPort}`
      act(peer)
      assert.include(await failure, {reason, peerAddress})
    })

  for (const scheme of SECURE_SCHEMES)
    it(`is "tls" for a certificate on ${scheme}://`, async () => {
      const pull = await listening(scheme, ours.Pull, {tls: DEMANDING})
      const failure = Promise.race([nextFailure(pull), nextEvent(pull, "accept:error")])
      calling(ours.Push, pull, {tls: {ca: TLS.ca}, ...ONCE})
      assert.match((await failure).peerAddress, new RegExp(`^${scheme}://127.0.0.1:\\d+$`))
      assert.deepEqual(counted(pull.stats.handshakeFailuresByReason), {tls: 1})
    })

  it('is "timeout" for a client that sends no WebSocket request', async () => {
    const pull = await listening("ws", ours.Pull, {handshakeInterval: 20})
    const failure = nextEvent(pull, "accept:error")
    await WsPeer.reach(pull)
    assert.equal((await failure).reason, "timeout")
    assert.deepEqual(counted(pull.stats.handshakeFailuresByReason), {timeout: 1})
  })

  it("has its reason at our client too", async () => {
    const router = await bound(theirs.Router, AS_SERVER)
    const dealer = connected(ours.Dealer, router, {curveServerKey: CLIENT.publicKey})
    const expected = {reason: "wrong-server-key", peerAddress: router.lastEndpoint}
    assert.include(await nextFailure(dealer), expected)
  })
})

describe("a dropped message", () => {
  async function assertDropped(socket, expected) {
    const total = Object.values<number>(expected).reduce((a, b) => a + b)
    await until(() => socket.stats.dropped === total)
    assert.deepEqual(counted(socket.stats.droppedByReason), expected)
  }

  it("is counted by its reason", async () => {
    const router = await bound(ours.Router, {maxMessageSize: 100})
    const before = router.stats
    await router.send(["nobody", "hello"])
    await router.send(["only an id"])
    await connected(theirs.Dealer, router, ONCE).send(Buffer.alloc(101))
    await assertDropped(router, {"no-peer": 1, unexpected: 1, "too-large": 1})
    assert.isEmpty(counted(before.droppedByReason))
  })

  it("is counted apart if it was replaced, or discarded by a close", async () => {
    const push = open(ours.Push, {conflate: true, linger: 0})
    push.connect((await bound(ours.Pull, AS_SERVER)).lastEndpoint)
    for (const text of ["a", "b", "c"]) await push.send(text)
    await push.shutdown()
    await assertDropped(push, {replaced: 2, discarded: 1})
  })

  it("is counted if a queue is full", async () => {
    const publisher = await bound(ours.XPublisher, {sendHighWaterMark: 1}, "inproc")
    connected(ours.Subscriber, publisher, {receiveHighWaterMark: 1}).subscribe()
    await publisher.receive()
    while (publisher.stats.dropped === 0) await publisher.send("news")
    await assertDropped(publisher, {"queue-full": 1})
  })
})
