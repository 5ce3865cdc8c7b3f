import {assert} from "chai"
import {Dealer, Reply, Request, Router} from "../../../src/index.js"
import {assertCode, bound, connected} from "../../support/sockets.js"
import {emptyFrames} from "../../support/limits.js"

describe("the limit on frames counts what goes on the wire", () => {
  it("so a Router can echo the longest message", async () => {
    const router = await bound(Router)
    const client = connected(Dealer, router)
    await client.send(emptyFrames(65_536))
    await router.send(await router.receive())
    assert.lengthOf(await client.receive(), 65_536)
  })

  it("so a Request refuses what its envelope would take past it", async () => {
    await assertCode(connected(Request, await bound(Reply)).send(emptyFrames(65_536)), "EMSGSIZE")
  })

  it("so a Reply drops an answer that its client's envelope leaves no room for", async () => {
    const server = await bound(Reply)
    await connected(Dealer, server).send([...Array(65_534).fill("hop"), "", "question"])
    await server.receive()
    await server.send(["two", "frames"])
    assert.equal(server.stats.dropped, 1)
  })
})
