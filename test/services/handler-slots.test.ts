import {assert} from "chai"
import {Dealer, Router} from "../../src/index.js"
import {FairQueue} from "../../src/patterns/policies/fair-queue.js"
import {afterTest} from "../support/cleanup.js"
import {heldHandler} from "../support/services.js"
import {bound, connected, numbers} from "../support/sockets.js"

describe("choosing the next request", () => {
  it("looks at no more clients when there are more, and gives each its share", async () => {
    const [clients, rounds] = [100, 5]
    const [server, held] = [await bound(Router, {}, "inproc"), heldHandler()]
    for (const name of numbers(clients)) {
      const client = connected(Dealer, server)
      for (let i = 0; i < 2 * rounds; i++) await client.send(["", name])
    }
    void server.serve(held.handler, {concurrency: clients})
    await held.nth(clients)

    const {setAside} = FairQueue.prototype
    let passedOver = 0
    FairQueue.prototype.setAside = function () {
      passedOver++
      setAside.call(this)
    }
    afterTest(() => (FairQueue.prototype.setAside = setAside))
    // Silent clients keep slots in reserve, so that the others have to wait for theirs.
    for (let i = 0; i < 5; i++) connected(Dealer, server)
    for (let i = 1; i <= rounds * clients; i++) {
      ;(await held.nth(i)).answer("done")
      await new Promise(setImmediate)
    }
    assert.isBelow(passedOver, 3 * rounds * clients)
    const counts = numbers(clients).map(name => held.calls.filter(({text}) => text === name).length)
    assert.isAtMost(Math.max(...counts) - Math.min(...counts), 2)
  })
})
