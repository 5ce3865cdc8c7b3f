import {assert} from "chai"
import {Dealer, Router} from "../../../src/index.js"
import {bound, connected, drain} from "../../support/sockets.js"

describe("a Router", () => {
  for (const mandatory of [false, true]) {
    it(`drops a message that is only a routing id${mandatory ? ", with mandatory" : ""}`, async () => {
      const router = await bound(Router, {mandatory}, "inproc")
      const dealer = connected(Dealer, router, {routingId: "d"})
      await router.send(["d"])
      assert.deepEqual([router.stats.dropped, await drain(dealer)], [1, []])
    })
  }
})
