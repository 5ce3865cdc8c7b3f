import {assert} from "chai"
import {assertLinear} from "../../simulator/growth.js"
import {clientOf, outcomeOf, service} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {aborted, heldHandler} from "../../support/services.js"
import {failureOf, numbers} from "../../support/sockets.js"

describe("a call that is given up", () => {
  for (const [type, options] of [
    ["Dealer", {}],
    ["Request", {}],
    ["Request", {routingId: "a"}],
  ] as any) {
    const who = `a ${type} with ${JSON.stringify(options)}`

    it(
      `aborts its handler, which causes no warning: ${who}`,
      simulated(async simulation => {
        const {handler, nth} = heldHandler()
        const client = simulation.connected(type, await service(simulation, handler), options)
        const controller = new AbortController()
        const call = failureOf(client.request("a", {signal: controller.signal}))
        const running = await nth(1)
        const reason = aborted(running.call.signal)
        controller.abort()
        assert.match((await reason).cause.message, /given the call up/)
        assert.equal((await reason).code, "EHOSTUNREACH")
        running.fail(await reason)
        await call
        const next = client.request("b")
        ;(await nth(2)).answer("b")
        assert.equal(String(await next), "b")
        assert.isEmpty(simulation.warnings)
      }),
    )

    it(
      `is not started once the server knows: ${who}`,
      simulated(async simulation => {
        const {connected, sleep} = simulation
        const seen = []
        const handler = ([body]) => (seen.push(String(body)), sleep(100, body))
        const server = await service(simulation, handler, {concurrency: 1})
        const busy = connected("Dealer", server).request("takes the slot")
        await sleep(10)
        const controller = new AbortController()
        const client = connected(type, server, options)
        const givenUp = failureOf(client.request("given up", {signal: controller.signal}))
        await sleep(10)
        controller.abort()
        await Promise.all([busy, givenUp, client.request("wanted")])
        assert.deepEqual(seen, ["takes the slot", "wanted"])
      }),
    )
  }

  it(
    "aborts its handler though the caller has more calls than the server's queue holds",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const server = await service(
        simulation,
        handler,
        {concurrency: 1},
        {receiveHighWaterMark: 10},
      )
      const dealer = simulation.connected("Dealer", server)
      const controller = new AbortController()
      void outcomeOf(dealer.request("first", {signal: controller.signal}))
      for (const body of numbers(500)) void outcomeOf(dealer.request(body.padEnd(2000)))
      const {signal} = (await nth(1)).call
      await simulation.sleep(100)
      controller.abort()
      assert.isBelow((await simulation.timed(aborted(signal))).ms, 2)
    }),
  )

  it(
    "aborts its handler when such a caller closes",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const server = await service(
        simulation,
        handler,
        {concurrency: 1},
        {receiveHighWaterMark: 10},
      )
      const dealer = simulation.connected("Dealer", server)
      for (const body of numbers(500)) void outcomeOf(dealer.request(body.padEnd(2000)))
      const {signal} = (await nth(1)).call
      await simulation.sleep(100)
      dealer.close()
      assert.isBelow((await simulation.timed(aborted(signal))).ms, 2)
    }),
  )

  it(
    "never leaves if it was waiting for room, while other messages do",
    simulated(async simulation => {
      const server = await simulation.bound("Router", {receiveHighWaterMark: 1})
      const dealer = await clientOf(simulation, "Dealer", server)
      const controller = new AbortController()
      const {signal} = controller
      const calls = numbers(600).map(() =>
        failureOf(dealer.request(Buffer.alloc(64 * 1024), {signal})),
      )
      await simulation.sleep(100)
      await dealer.send("kept")
      controller.abort()
      await Promise.all(calls)
      let arrived = 0
      while (String((await server.receive()).at(-1)) !== "kept") arrived++
      assert.isBelow(arrived, 20)
      assert.include(dealer.stats, {sent: arrived + 1, dropped: 0})
    }),
  )

  it(
    "is not heard of by a server that reads by hand, though it has served",
    simulated(async simulation => {
      const stop = new AbortController()
      const server = await simulation.bound("Router")
      const serving = server.serve(() => "served", {signal: stop.signal})
      const dealer = simulation.connected("Dealer", server)
      await dealer.request("a")
      stop.abort()
      await serving
      await outcomeOf(dealer.request("given up", {timeout: 0.01}))
      await dealer.send("last")
      const bodies = [await server.receive(), await server.receive()].map(frames => frames.at(-1))
      assert.deepEqual(bodies.map(String), ["given up", "last"])
    }),
  )

  it(
    "aborts its handler when its time is up, with no word from the caller",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const server = await service(simulation, handler)
      void outcomeOf((await clientOf(simulation, "Dealer", server)).request("a", {timeout: 300}))
      const {signal} = (await nth(1)).call
      simulation.network.partition(server.lastEndpoint)
      const {ms, outcome} = await simulation.timed(aborted(signal))
      assert.closeTo(ms, 300, 2)
      assert.match(outcome.cause.message, /time is up/)
    }),
  )

  it("costs no more among many", () =>
    assertLinear(
      1000,
      `const server = await simulation.bound("Router", {receiveHighWaterMark: 1})
      const dealer = simulation.connected("Dealer", server, {sendHighWaterMark: 0})
      const controllers = Array.from({length: size}, () => new AbortController())
      const calls = controllers.map(({signal}) => dealer.request(Buffer.alloc(300), {signal}))
      await simulation.sleep(100)
      for (const controller of controllers.reverse()) controller.abort()
      await Promise.allSettled(calls)`,
    ))
})
