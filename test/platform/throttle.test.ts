import {assert} from "chai"
import {Dealer, Router} from "../../src/index.js"
import {runThrottled} from "../../src/platform/throttle.js"
import {AS_CLIENT, AS_SERVER, bound, connected, echo, numbers, until} from "../support/sockets.js"
import {block} from "../support/threads.js"

describe("the throttle", () => {
  it("lets the event loop turn amid a crowd's work, and keeps the order", async () => {
    await new Promise(setImmediate)
    const log = []
    for (const name of ["a", "b", "c"]) runThrottled(() => (block(2), log.push(name)))
    setImmediate(() => log.push("turn"))
    await until(() => log.length === 4)
    assert.deepEqual(
      log.filter(entry => entry !== "turn"),
      ["a", "b", "c"],
    )
    assert.isBelow(log.indexOf("turn"), log.indexOf("c"))
  })

  it("gives each of a crowd its routing id back when all reconnect at once", async () => {
    const server = await bound(Router, {...AS_SERVER, backlog: 200})
    void echo(server)
    const clients = numbers(60).map(routingId =>
      connected(Dealer, server, {...AS_CLIENT, routingId}),
    )
    await server.waitForPeers(clients.length)
    await Promise.all(clients.map(client => client.waitForPeers()))
    for (const client of clients) {
      client.disconnect(server.lastEndpoint)
      client.connect(server.lastEndpoint)
    }
    const answers = await Promise.all(clients.map(client => client.request(client.routingId)))
    assert.deepEqual(answers.map(String), numbers(60))
    assert.equal(server.stats.handshakeFailures, 0)
  })
})
