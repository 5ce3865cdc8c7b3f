import {assert} from "chai"
import {Dealer, Router} from "../../../../src/index.js"
import {bound, connected, drain} from "../../../support/sockets.js"

describe("routing ids", () => {
  for (const [what, ids] of Object.entries({
    "one is a prefix of the other": ["ab", "a"],
    "they begin like one that was made up": ["\0abcd-1", "\0abcd-2"],
  })) {
    it(`are told apart if ${what}`, async () => {
      const router = await bound(Router, {}, "inproc")
      const dealers = ids.map(routingId => connected(Dealer, router, {routingId}))
      for (const id of ids) await router.send([id, id])
      assert.deepEqual(await Promise.all(dealers.map(drain)), [[ids[0]], [ids[1]]])
    })
  }
})
