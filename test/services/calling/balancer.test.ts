import {assert} from "chai"
import {Dealer, Request, Router} from "../../../src/index.js"
import {withEnoughTime} from "../../support/patience.js"
import {causeOf, heldHandler} from "../../support/services.js"
import {
  bound,
  captureWarnings,
  connected,
  freshEndpoint,
  numbers,
  open,
  until,
} from "../../support/sockets.js"

async function clientOf(Caller, ...handlers) {
  const client = open(Caller)
  for (const handler of handlers) {
    const router = await bound(Router)
    void router.serve(handler)
    client.connect(router.lastEndpoint)
  }
  await client.waitForPeers(handlers.length)
  return client
}

const fails = () => Promise.reject(new Error("fails"))

describe("the choice of a peer", () => {
  it("passes over one that has far more unanswered calls than the mean", async () => {
    const slow = heldHandler()
    const dealer = await clientOf(
      Dealer,
      () => "fast",
      () => "fast",
      slow.handler,
    )
    for (let i = 0; i < 60; i++) {
      const [held, state] = [slow.calls.length, {isOver: false}]
      dealer.request("a").then(
        () => (state.isOver = true),
        () => undefined,
      )
      await until(() => state.isOver || slow.calls.length > held)
    }
    // Five is the first count above 1.5 times a third of itself, plus two.
    assert.lengthOf(slow.calls, 5)
  })

  it("does not favour one that fails at once", async () => {
    captureWarnings()
    const dealer = await clientOf(
      Dealer,
      fails,
      () => "ok",
      () => "ok",
    )
    let failures = 0
    for (const body of numbers(30)) await dealer.request(body).catch(() => failures++)
    assert.equal(failures, 10)
  })

  for (const Caller of [Dealer, Request] as any)
    it(`of a ${Caller.name} passes over one that keeps timing out, until it answers again`, async () => {
      await withEnoughTime(100, async timeout => {
        let isHung = true
        const client = await clientOf(
          Caller,
          () => (isHung ? undefined : "recovered"),
          () => "ok",
        )
        let failures = 0
        for (const body of numbers(20)) {
          await client.waitForPeers(2)
          await client.request(body, {timeout}).catch(() => failures++)
        }
        if (failures !== 3) return false
        isHung = false
        while (String(await client.request("a")) !== "recovered") await new Promise(setImmediate)
        const next = [await client.request("a"), await client.request("a")]
        assert.sameMembers(next.map(String), ["ok", "recovered"])
        return true
      })
    })

  it("of a Request prefers one that is connected, even if that comes later", async () => {
    const request = connected(Request, freshEndpoint("ipc"))
    const first = request.request("a")
    const router = await bound(Router)
    void router.serve(frames => frames)
    request.connect(router.lastEndpoint)
    await Promise.all([first, ...numbers(4).map(body => request.request(body))])
    assert.equal(router.stats.received, 5)
  })
})

for (const Caller of [Dealer, Request] as any)
  describe(`a ${Caller.name}'s retry after a quick failure`, () => {
    beforeEach(() => void captureWarnings())

    it("goes at once to a peer that it has not tried", async () => {
      const client = await clientOf(Caller, fails, fails, () => "ok")
      for (const body of numbers(4))
        assert.equal(String(await client.request(body, {timeout: 600_000, retries: 2})), "ok")
    })

    for (const [options, least] of [
      [{timeout: 150}, [150, 150]],
      [{}, [100, 200]],
    ] as any)
      it(`otherwise waits first, with ${JSON.stringify(options)}`, async () => {
        const client = await clientOf(Caller, fails)
        const start = performance.now()
        await causeOf(client.request("a", {...options, retries: 2}))
        assert.isAbove(performance.now() - start, least[0] + least[1] - 10)
        assert.equal(client.stats.sent, 3)
      })

    for (const end of ["abort", "close"])
      it(`stops waiting at ${end}`, async () => {
        let runs = 0
        const client = await clientOf(Caller, () => (runs++, fails()))
        const controller = new AbortController()
        const call = client.request("a", {timeout: 600_000, retries: 1, signal: controller.signal})
        await until(() => runs === 1)
        await clientOf(Dealer, fails)
        if (end === "abort") controller.abort()
        else client.close()
        assert.match(String(await call.catch(error => error.cause ?? error)), /aborted|closed/)
        assert.equal(runs, 1)
      })
  })
