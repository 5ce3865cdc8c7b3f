import {assert} from "chai"
import {Dealer, Pair, Push, Router} from "../../../src/index.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"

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

  for (const [Server, Client, options] of [
    [Pair, Pair, {}],
    [Router, Dealer, {routingId: "twin"}],
  ] as any)
    it(`keeps its messages over inproc, until a ${Server.name} has room`, async () => {
      const server = await bound(Server, {}, "inproc")
      const first = connected(Client, server, options)
      await connected(Client, server, options).send("kept")
      assert.deepEqual([server.readable, server.peers.length], [false, 1])
      first.close()
      assert.equal((await receiveText(server)).pop(), "kept")
    })

  it("cannot claim an id that the Router made up for a peer that has left", async () => {
    const router = await bound(Router)
    const first = connected(Dealer, router)
    await router.waitForPeers()
    const [{routingId}] = router.peers
    await first.shutdown()
    await until(() => router.peers.length === 0)
    const refusal = nextFailure(router)
    connected(Dealer, router, {routingId})
    assert.match((await refusal).error.cause.message, /made up for another/)
  })

  it("learns of a Router's type while that holds its READY back", async () => {
    const router = await bound(Router)
    connected(Dealer, router, {routingId: "named"})
    await router.waitForPeers()
    const {error} = await nextFailure(connected(Push, router))
    assert.match(error.cause.message, /the peer is ROUTER/)
  })

  it("cannot take over an id that the Router made up", async () => {
    const router = await bound(Router, {handover: true})
    connected(Dealer, router)
    await router.waitForPeers()
    const refusal = nextFailure(router)
    connected(Dealer, router, {routingId: router.peers[0].routingId})
    assert.equal((await refusal).error.code, "ECONNREFUSED")
  })
})

describe("a Router that connects, under a name of its choosing", () => {
  it("does not give a reply to another user who turns up at that endpoint", async () => {
    const router = open(Router, {plainServer: true, plainAuthenticator: userId => ({userId})})
    const as = plainUsername => ({plainUsername, plainPassword: "secret"})
    const alice = await bound(Dealer, as("alice"), "ipc")
    const endpoint = alice.lastEndpoint
    router.connect(endpoint, {routingId: "desk"})
    await alice.send("question")
    await router.receive()
    await alice.shutdown()
    const bob = open(Dealer, as("bob"))
    await bob.bind(endpoint)
    await until(() => router.peers[0]?.userId === "bob")
    for (const text of ["for Alice", "for Bob"]) await router.send(["desk", text])
    assert.deepEqual(await receiveText(bob), ["for Bob"])
  })

  it("gives the name to a new connect at once, whatever it has received", async () => {
    const [before, after] = [await bound(Dealer, AS_SERVER), await bound(Dealer, AS_SERVER)]
    const router = open(Router, AS_CLIENT)
    router.connect(before.lastEndpoint, {routingId: "server"})
    await before.send("news")
    await router.receive()
    router.disconnect(before.lastEndpoint)
    router.connect(after.lastEndpoint, {routingId: "server"})
    await router.send(["server", "hello"])
    assert.deepEqual(await receiveText(after), ["hello"])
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
