import {assert} from "chai"
import {Dealer, Reply, Request, Router} from "../../../src/index.js"
import {
  assertCode,
  bound,
  connected,
  echo,
  failureOf,
  freshEndpoint,
  nextEvent,
  numbers,
  open,
} from "../../support/sockets.js"

describe("request", () => {
  it("takes turns", async () => {
    const server = await bound(Reply)
    void echo(server)
    const client = connected(Request, server)
    const replies = await Promise.all(numbers(200).map(number => client.request(number)))
    assert.deepEqual(replies.map(String), numbers(200))
  })

  for (const transport of ["tcp", "inproc"])
    it(`recovers from a timeout on a new connection, and ignores the late reply: ${transport}`, async () => {
      const server = await bound(Router, {}, transport)
      const client = connected(Request, server)
      await client.waitForPeers()
      await assertCode(client.request("first", {timeout: 10}), "EAGAIN")
      const second = client.request("second")
      for (const request of [await server.receive(), await server.receive()]) {
        assert.lengthOf(request, 3)
        await server.send(request)
      }
      assert.equal(String(await second), "second")
    })

  for (const transport of ["tcp", "ipc"]) {
    it(`ignores a late reply that comes on a later connection, when it binds: ${transport}`, async () => {
      const client = await bound(Request, {receiveTimeout: 10}, transport)
      const server = connected(Reply, client)
      await client.waitForPeers()
      await assertCode(client.request("first"), "EAGAIN")
      const first = await server.receive()
      client.receiveTimeout = -1
      const returned = nextEvent(server, "disconnect").then(() => server.waitForPeers())
      client.peers[0].disconnect()
      await Promise.all([returned, client.waitForPeers()])
      const second = client.request("second")
      await server.send(first)
      void echo(server)
      assert.equal(String(await second), "second")
    })
  }

  it("ignores the late reply of a Dealer, which inproc lets it talk to", async () => {
    const server = await bound(Dealer, {}, "inproc")
    const client = connected(Request, server)
    await assertCode(client.request("first", {timeout: 1}), "EAGAIN")
    const second = client.request("second")
    void echo(server)
    assert.equal(String(await second), "second")
  })

  it("never sends what was aborted while it was queued or waiting for its turn", async () => {
    const endpoint = freshEndpoint("ipc")
    const client = connected(Request, endpoint)
    const abort = new AbortController()
    const aborted = [client.request("queued", abort), client.request("waiting", abort)].map(
      failureOf,
    )
    const third = client.request("third")
    abort.abort()
    await Promise.all(aborted)
    const server = open(Reply)
    await server.bind(endpoint)
    void echo(server)
    assert.equal(String(await third), "third")
    assert.equal(server.stats.received, 1)
  })

  it("fails every waiting call on close", async () => {
    const client = connected(Request, freshEndpoint("ipc"), {linger: 0})
    const calls = numbers(3).map(number => assertCode(client.request(number), "EAGAIN"))
    client.close()
    await Promise.all(calls)
  })
})
