import {assert} from "chai"
import {Dealer, Reply, Request} from "../../../src/index.js"
import {assertCode, bound, connected, drain, numbers, receiveText} from "../../support/sockets.js"

describe("a Reply", () => {
  it("gives no second request before it has answered the first, though one is waiting", async () => {
    const server = await bound(Reply, {receiveTimeout: 0}, "inproc")
    const [first, second] = [connected(Dealer, server), connected(Dealer, server)]
    await first.send(["", "one"])
    await second.send(["", "two"])
    assert.deepEqual(await receiveText(server), ["one"])
    assert.isFalse(server.readable)
    await assertCode(() => server.receive(), "EFSM")
    await server.send("for the first")
    assert.deepEqual([await drain(first), await drain(second)], [[",for the first"], []])
    assert.deepEqual(await receiveText(server), ["two"])
  })

  it("refuses a second answer to one request, which would go to the next client", async () => {
    const server = await bound(Reply, {}, "inproc")
    const [first, second] = [connected(Dealer, server), connected(Dealer, server)]
    await first.send(["", "one"])
    await server.receive()
    await server.send("for the first")
    const again = assertCode(server.send("for the first too"), "EFSM")
    await second.send(["", "two"])
    await server.receive()
    await again
    await server.send("for the second")
    assert.deepEqual(await drain(second), [",for the second"])
  })

  it("drops a request that has no delimiter or no body", async () => {
    const server = await bound(Reply, {}, "inproc")
    const client = connected(Dealer, server)
    for (const request of [["bare"], ["hop", ""], ["", "whole"]]) await client.send(request)
    assert.deepEqual([await receiveText(server), server.stats.dropped], [["whole"], 2])
  })

  it("drops its answers to a client that has no room for them", async () => {
    const server = await bound(Reply, {sendHighWaterMark: 1}, "inproc")
    const client = connected(Dealer, server, {receiveHighWaterMark: 1})
    for (const number of numbers(5)) {
      await client.send(["", number])
      await server.send(await server.receive())
    }
    assert.equal(server.stats.dropped, 3)
  })
})

describe("a Reply whose next receive is already waiting", () => {
  it("refuses a second send, which would answer that one", async () => {
    const reply = await bound(Reply, {}, "inproc")
    const clients = [connected(Request, reply), connected(Request, reply)]
    for (const client of clients) await client.send("question")
    await reply.receive()
    const next = reply.receive()
    await reply.send("first")
    await assertCode(reply.send("again"), "EFSM")
    await next
    await reply.send("second")
    assert.deepEqual(await Promise.all(clients.map(receiveText)), [["first"], ["second"]])
  })
})
