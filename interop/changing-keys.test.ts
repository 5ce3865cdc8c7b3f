import {assert} from "chai"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  CLIENT,
  connected,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SERVER,
  until,
} from "../test/support/sockets.js"
import {ours, theirs} from "./support/libraries.js"

describe("a second connect to an endpoint", () => {
  for (const everyAddress of [false, true])
    it(`applies a new server key, and keeps what was queued${everyAddress ? ": everyAddress" : ""}`, async () => {
      const router = await bound(theirs.Router, AS_SERVER)
      const dealer = open(ours.Dealer, {curveServerKey: CLIENT.publicKey})
      dealer.connect(router.lastEndpoint, {everyAddress})
      await Promise.all([nextFailure(dealer), dealer.send("queued")])
      dealer.curveServerKey = SERVER.publicKey
      dealer.connect(router.lastEndpoint, {everyAddress})
      assert.equal((await receiveText(router))[1], "queued")
    })

  it("applies a new server key to a socket that never dials twice", async () => {
    const router = await bound(theirs.Router, AS_SERVER)
    const options = {curveServerKey: CLIENT.publicKey, reconnectInterval: -1, linger: 0}
    const dealer = connected(ours.Dealer, router, options)
    await nextEvent(dealer, "connect")
    dealer.curveServerKey = SERVER.publicKey
    dealer.connect(router.lastEndpoint)
    await dealer.send("hello")
    assert.equal((await receiveText(router))[1], "hello")
  })

  it("applies a new key of our own in place of the old, and otherwise changes nothing", async () => {
    const router = await bound(ours.Router, AS_SERVER)
    const dealer = connected(ours.Dealer, router, AS_CLIENT)
    await Promise.all([dealer.waitForPeers(), router.waitForPeers()])
    const {peers} = dealer
    Object.assign(dealer, AS_CLIENT).connect(router.lastEndpoint)
    assert.sameMembers(dealer.peers, peers)
    const {publicKey, secretKey} = ours.curveKeyPair()
    Object.assign(dealer, {curvePublicKey: publicKey, curveSecretKey: secretKey})
    dealer.connect(router.lastEndpoint)
    await dealer.send("new")
    assert.equal((await router.receiveFrom()).peer.publicKey, publicKey)
    await until(() => router.peers.length === 1)
  })
})

describe("a Router with an allowlist", () => {
  it("cannot connect out with no mechanism at all", async () => {
    const router = await bound(ours.Router, {plainServer: true, plainAuthenticator: () => false})
    router.plainServer = false
    await assertCode(() => router.connect("tcp://127.0.0.1:9"), "EINVAL")
  })

  it("connects out as a client, and goes on guarding its own port", async () => {
    const neighbour = await bound(theirs.Dealer, {
      curveServer: true,
      curveSecretKey: CLIENT.secretKey,
    })
    const router = await bound(ours.Router, {...AS_SERVER, curveAuthenticator: []})
    const own = router.lastEndpoint
    router.curveServerKey = CLIENT.publicKey
    router.connect(neighbour.lastEndpoint)
    await neighbour.send("from outside")
    assert.equal((await receiveText(router))[1], "from outside")
    assert.equal((await nextFailure(connected(ours.Dealer, own, AS_CLIENT))).error.status, 400)
    router.curveAuthenticator = [CLIENT.publicKey]
    await connected(ours.Dealer, own, AS_CLIENT).waitForPeers()
    await assertCode(() => router.bind("tcp://127.0.0.1:*"), "EINVAL")
  })
})
