import {assert} from "chai"
import {Dealer, Pair, Router} from "../../src/index.js"
import {
  bound,
  connected,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../support/sockets.js"

describe("a peer for whom there is no place", () => {
  for (const [Server, Client, options, cause] of [
    [Pair, Pair, {}, /already has a peer/],
    [Router, Dealer, {routingId: "twin"}, /routing id/],
  ] as any) {
    it(`is turned away by a ${Server.name}, until the first has left`, async () => {
      const server = await bound(Server)
      const first = connected(Client, server, options)
      await server.waitForPeers()
      const refusal = nextFailure(server)
      const second = connected(Client, server, options)
      assert.match((await refusal).error.cause.message, cause)
      const route = options.routingId ? [options.routingId] : []
      await server.send([...route, "for the first"])
      assert.deepEqual(await receiveText(first), ["for the first"])
      first.close()
      await nextEvent(server, "handshake")
      await server.send([...route, "for the second"])
      assert.deepEqual(await receiveText(second), ["for the second"])
    })
  }

  it("cannot take over an id that the Router made up", async () => {
    const router = await bound(Router, {handover: true})
    connected(Dealer, router)
    await router.waitForPeers()
    const refusal = nextFailure(router)
    connected(Dealer, router, {routingId: router.peers[0].routingId})
    assert.equal((await refusal).error.code, "ECONNREFUSED")
  })
})

describe("a connect that loses its routing id to a handover", () => {
  for (const options of [undefined, {routingId: "service"}])
    for (const then of ["the other leaves", "its server restarts", "both"]) {
      it(`comes back when ${then}${options ? ", with a name of its own" : ""}`, async () => {
        let server = await bound(Dealer, {routingId: "service"}, "ipc")
        const endpoint = server.lastEndpoint
        const router = await bound(Router, {handover: true})
        const usurper = open(Dealer, {routingId: "service", reconnectInterval: -1})
        const front = router.lastEndpoint
        router.connect(endpoint, options)
        await router.waitForPeers()
        usurper.connect(front)
        await usurper.send("taken")
        assert.deepEqual(await receiveText(router), ["service", "taken"])

        if (then !== "its server restarts") await usurper.shutdown()
        if (then !== "the other leaves") {
          await server.shutdown()
          await (server = open(Dealer, {routingId: "service"})).bind(endpoint)
        }
        const isBack = () => router.peers.some(peer => peer.address === endpoint)
        await until(() => isBack() && server.peers.length === 1)
        while (!server.readable)
          await router.send(["service", "back"]).then(() => new Promise(setImmediate))
        assert.deepEqual(await receiveText(server), ["back"])
      })
    }
})
