import {assert} from "chai"
import {callInTurn, clientOf, never, outcomeOf, service, tally} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {numbers, receiveText} from "../../support/sockets.js"

describe("the time that travels with a call", () => {
  it(
    "keeps a server useful at twice its capacity, in the order of arrival",
    simulated(async simulation => {
      const {sleep, now} = simulation
      const started = []
      const handler = ([number]) => (started.push(Number(number)), sleep(50, "ok"))
      const dealer = await clientOf(
        simulation,
        "Dealer",
        await service(simulation, handler, {concurrency: 10}),
      )
      const outcomes = []
      const start = now()
      for (let i = 0; i < 1600; i++) {
        void outcomeOf(dealer.request(i, {timeout: 500})).then(outcome => outcomes.push(outcome))
        await sleep(start + 2.5 * (i + 1) - now())
      }
      assert.hasAllKeys(tally(outcomes), ["ok", "overloaded, not run"])
      assert.isAbove(tally(outcomes).ok, 780)
      assert.deepEqual(
        started,
        [...started].sort((a, b) => a - b),
      )
    }),
  )

  it(
    "never has a call refused that did not wait, however slow the handlers were",
    simulated(async simulation => {
      const handler = ([ms]) => simulation.sleep(Number(ms), "ok")
      const dealer = simulation.connected("Dealer", await service(simulation, handler))
      await Promise.all(numbers(40).map(() => dealer.request(1000)))
      assert.equal(await outcomeOf(dealer.request(1, {timeout: 20})), "ok")
    }),
  )

  for (const [what, before, burst] of [
    ["its first handler was slow", [], [600, ...Array(19).fill(0)]],
    ["its handlers have become quick", Array(32).fill(2000), Array(20).fill(6)],
  ] as any)
    it(
      `has no call refused by a server that can catch up, when ${what}`,
      simulated(async simulation => {
        const handler = ([ms]) => simulation.sleep(Number(ms), "ok")
        const dealer = simulation.connected(
          "Dealer",
          await service(simulation, handler, {concurrency: 1}),
        )
        for (const ms of before) await dealer.request(ms)
        const calls = burst.map(ms => outcomeOf(dealer.request(ms, {timeout: 1000})))
        assert.deepEqual(tally(await Promise.all(calls)), {ok: 20})
      }),
    )

  it(
    "lets a call that has waited run, if only a few handlers were slow",
    simulated(async simulation => {
      const handler = ([ms]) => simulation.sleep(Number(ms), "ok")
      const server = await service(simulation, handler, {concurrency: 1})
      const dealer = simulation.connected("Dealer", server)
      for (const ms of [2000, 1, 1, 1, 2000, 1, 1, 1]) await dealer.request(ms)
      const calls = [20, 1].map(ms => outcomeOf(dealer.request(ms, {timeout: 500})))
      assert.deepEqual(await Promise.all(calls), ["ok", "ok"])
    }),
  )
})

describe("maxWait", () => {
  /** Its only slot is taken for good. */
  async function stuckService(simulation, options) {
    const runs = []
    const handler = ([body]) => (runs.push(String(body)), never())
    const router = await service(simulation, handler, {concurrency: 1, maxWait: 20, ...options})
    const dealer = simulation.connected("Dealer", router)
    await dealer.send("first")
    await simulation.until(() => runs.length > 0)
    return {router, dealer, runs}
  }

  it(
    "fails a call without waiting for a slot, and does not run it",
    simulated(async simulation => {
      const {dealer, runs} = await stuckService(simulation, {onError: () => "from onError"})
      const calls = Promise.all(numbers(50).map(body => outcomeOf(dealer.request(body))))
      const {ms, outcome} = await simulation.timed(calls)
      assert.deepEqual([tally(outcome), runs], [{"overloaded, not run": 50}, ["first"]])
      assert.closeTo(ms, 25, 5)
    }),
  )

  it(
    "lets onError answer any other message",
    simulated(async simulation => {
      const onError = ({code}, [body]) => `${code} ${body}`
      const {dealer} = await stuckService(simulation, {onError})
      for (const body of numbers(5)) await dealer.send(body)
      for (const body of numbers(5)) assert.deepEqual(await receiveText(dealer), [`EBUSY ${body}`])
    }),
  )

  it(
    "drops and counts it without onError",
    simulated(async simulation => {
      const {router, dealer, runs} = await stuckService(simulation, {})
      await dealer.send("a")
      await simulation.sleep(30)
      assert.deepEqual([router.stats.dropped, runs], [1, ["first"]])
    }),
  )

  it(
    "bounds the calls of onError that run at once",
    simulated(async simulation => {
      let refusals = 0
      const {dealer} = await stuckService(simulation, {onError: () => (refusals++, never())})
      for (const body of numbers(5)) await dealer.send(body)
      await simulation.sleep(1000)
      assert.equal(refusals, 1)
    }),
  )

  it(
    "counts from each request's own arrival",
    simulated(async simulation => {
      const server = await service(simulation, () => simulation.sleep(15, "ok"), {maxWait: 20})
      assert.deepEqual(await callInTurn(simulation.connected("Dealer", server), 20), {ok: 20})
    }),
  )

  it(
    "has to be a number above 0",
    simulated(async ({open}) => {
      for (const maxWait of [0, -1, "1", NaN])
        assert.throws(() => open("Router").serve(() => "", {maxWait}), TypeError)
    }),
  )
})
