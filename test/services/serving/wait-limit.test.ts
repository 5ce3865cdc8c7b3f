import {assert} from "chai"
import {Dealer, Router} from "../../../src/index.js"
import {withEnoughTime} from "../../support/patience.js"
import {causeOf, heldHandler} from "../../support/services.js"
import {bound, connected, numbers, open, receiveText, until} from "../../support/sockets.js"

describe("maxWait", () => {
  /** Its only slot is taken for good. */
  async function stuckService(options) {
    const router = await bound(Router)
    const {handler, calls} = heldHandler()
    void router.serve(handler, {concurrency: 1, maxWait: 20, ...options})
    const dealer = connected(Dealer, router)
    // On a busy machine, even the first can wait too long.
    while (calls.length === 0)
      await Promise.race([
        dealer.request("first").catch(() => undefined),
        until(() => calls.length > 0),
      ])
    return {router, dealer, calls}
  }

  it("fails a call without waiting for a slot, and does not run it", async () => {
    const {dealer, calls} = await stuckService({onError: () => "from onError"})
    for (const cause of await Promise.all(numbers(50).map(body => causeOf(dealer.request(body)))))
      assert.match(cause, /maxWait/)
    assert.lengthOf(calls, 1)
  })

  it("lets onError answer any other message", async () => {
    const {dealer} = await stuckService({onError: ({code}, [body]) => `${code} ${body}`})
    for (const body of numbers(5)) await dealer.send(body)
    for (const body of numbers(5)) assert.deepEqual(await receiveText(dealer), [`EBUSY ${body}`])
  })

  it("drops and counts it without onError", async () => {
    const {router, dealer, calls} = await stuckService({})
    const {dropped} = router.stats
    await dealer.send("a")
    await until(() => router.stats.dropped === dropped + 1)
    assert.lengthOf(calls, 1)
  })

  it("bounds the calls of onError that run at once", async () => {
    let refusals = 0
    const {router, dealer} = await stuckService({onError: () => new Promise(() => refusals++)})
    for (const body of numbers(5)) await dealer.send(body)
    await until(() => refusals > 0)
    await connected(Dealer, router).waitForPeers()
    assert.equal(refusals, 1)
  })

  it("counts from each request's own arrival", async () => {
    await withEnoughTime(100, async maxWait => {
      const router = await bound(Router)
      void router.serve(() => "ok", {maxWait})
      const dealer = connected(Dealer, router)
      for (const end = performance.now() + 2 * maxWait; performance.now() < end;)
        if (
          await dealer.request("a").then(
            () => false,
            () => true,
          )
        )
          return false
      return true
    })
  })

  it("has to be a number above 0", () => {
    for (const maxWait of [0, -1, "1", NaN])
      assert.throws(() => open(Router).serve(() => "", {maxWait}), TypeError)
  })
})
