import {assert} from "chai"
import {Dealer, Router} from "../../../src/index.js"
import {FairQueue} from "../../../src/core/patterns/policies/fair-queue.js"
import {afterTest} from "../../support/cleanup.js"
import {heldHandler} from "../../support/services.js"
import {bound, connected, numbers} from "../../support/sockets.js"

describe("choosing the next request", () => {
  it("looks at no more clients when there are more, and leaves none out", async () => {
    const [clients, rounds] = [100, 5]
    const [server, held] = [await bound(Router, {}, "inproc"), heldHandler()]
    for (const name of numbers(clients)) {
      const client = connected(Dealer, server)
      for (let i = 0; i < 10 * rounds; i++) await client.send(["", name])
    }
    void server.serve(held.handler, {concurrency: clients})
    await held.nth(clients)

    const {suspend} = FairQueue.prototype
    let passedOver = 0
    FairQueue.prototype.suspend = function () {
      passedOver++
      suspend.call(this)
    }
    afterTest(() => (FairQueue.prototype.suspend = suspend))
    // Silent clients keep slots in reserve, so that the others have to wait for theirs.
    for (let i = 0; i < 5; i++) connected(Dealer, server)
    const running = [...held.calls]
    for (let i = 1, started = clients; i <= rounds * clients; i++) {
      // In another order than they began in.
      running.splice((37 * i) % running.length, 1)[0].answer("done")
      await new Promise(setImmediate)
      while (started < held.calls.length) running.push(held.calls[started++])
    }
    assert.isBelow(passedOver, 3 * rounds * clients)
    const waiting = numbers(clients).filter(
      name => !held.calls.slice(clients).some(({text}) => text === name),
    )
    assert.isEmpty(waiting)
  })
})
