import {assert} from "chai"
import {Dealer, Router} from "../../src/index.js"
import {MockPeer} from "../support/mock-peer.js"
import {aborted, aFewTurns, causeOf, heldHandler} from "../support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  nextFailure,
  open,
  SERVER,
  until,
} from "../support/sockets.js"

const isClient = peer => peer.publicKey === CLIENT.publicKey

describe("revoke", () => {
  // The answer passes several promises on its way to the handshake, and `revoke` may come at any.
  for (let steps = 0; steps < 12; steps++)
    it(`keeps out a key that is revoked ${steps} microtasks after its authenticator said yes`, async () => {
      const allowlist = new Set([CLIENT.publicKey])
      let [closed, admitted] = [0, 0]
      const revokeSoon = async () => {
        for (let i = 0; i <= steps; i++) await undefined
        allowlist.clear()
        closed = router.revoke(isClient)
      }
      const curveAuthenticator = key => {
        if (allowlist.size > 0) void revokeSoon()
        return allowlist.has(key)
      }
      const router = await bound(Router, {...AS_SERVER, curveAuthenticator})
      router.events.on("handshake", () => admitted++)
      const {error} = await nextFailure(connected(Dealer, router, AS_CLIENT))
      assert.equal(error.status, 400)
      assert.equal(admitted, closed, "it got in after the revoke")
    })

  for (const isConnected of [true, false])
    it(`reaches a handler from a key's earlier connection${isConnected ? "" : ", with no later one"}`, async () => {
      const [router, held] = [open(Router, AS_SERVER), heldHandler()]
      void router.serve(held.handler)
      const first = await bound(Dealer, AS_CLIENT, "ipc")
      const endpoint = first.lastEndpoint
      router.connect(endpoint)
      await first.send(["", "job"])
      const {call} = await held.nth(1)
      await first.shutdown()
      await until(() => router.peers.length === 0)
      if (isConnected) await open(Dealer, AS_CLIENT).bind(endpoint)
      await router.waitForPeers(Number(isConnected))
      assert.equal(router.revoke(isClient), Number(isConnected))
      assert.match((await aborted(call.signal)).cause.message, /revoked/)
    })

  it("fails a call that waits for a key to come back", async () => {
    const [server, held] = [await bound(Router, AS_SERVER, "ipc"), heldHandler()]
    void server.serve(held.handler)
    const client = connected(Dealer, server, {...AS_CLIENT, routingId: "named"})
    const cause = causeOf(client.request("job"))
    await held.nth(1)
    server.close()
    await until(() => client.peers.length === 0)
    await aFewTurns()
    client.revoke(peer => peer.publicKey === SERVER.publicKey)
    assert.isString(await cause)
  })

  it("closes those that match though another's claims make the function throw", async () => {
    const router = await bound(Router)
    for (const Team of ["not JSON", '"red"'])
      await MockPeer.join(router, "DEALER", {properties: {Team}})
    await router.waitForPeers(2)
    const isRed = peer => JSON.parse(peer.claims.get("Team")) === "red"
    assert.throws(() => router.revoke(isRed), SyntaxError)
    assert.deepEqual(
      router.peers.map(peer => peer.claims.get("Team")),
      ["not JSON"],
    )
  })
})
