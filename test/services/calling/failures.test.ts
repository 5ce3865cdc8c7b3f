import {assert} from "chai"
import {clientOf, fails, never, outcomeOf, service} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {AS_CLIENT, AS_SERVER, failureOf} from "../../support/sockets.js"

/** Its only slot is taken, and it refuses what has waited for 10 ms. */
async function overloaded(simulation) {
  const server = await service(simulation, never, {concurrency: 1, maxWait: 10})
  await simulation.connected("Dealer", server).send("takes the slot")
  await simulation.sleep(10)
  return server
}

for (const type of ["Dealer", "Request"])
  describe(`a ${type}'s call that fails`, () => {
    const SCENARIOS: Record<string, (simulation) => Promise<unknown>> = {
      "no-peer, not run": ({connected}) =>
        connected(type, "sim://nobody").request("a", {timeout: 500}),
      "denied, not run": async ({bound, connected}) => {
        const server = await bound("Router", {...AS_SERVER, curveAuthenticator: []})
        return connected(type, server, AS_CLIENT).request("a")
      },
      "overloaded, not run": async simulation =>
        simulation.connected(type, await overloaded(simulation)).request("a"),
      "overloaded, may have run": async simulation => {
        const client = await clientOf(simulation, type, await service(simulation, fails))
        client.connect((await overloaded(simulation)).lastEndpoint)
        return client.request("a", {retries: 1})
      },
      "timeout, may have run": async simulation =>
        simulation.connected(type, await service(simulation, never)).request("a", {timeout: 500}),
      "connection-lost, may have run": async simulation => {
        const server = await service(simulation, (_, {peer}) => peer.disconnect())
        return simulation.connected(type, server).request("a")
      },
      "closed, not run": ({connected}) => {
        const client = connected(type, "sim://nobody")
        const call = client.request("a")
        client.close()
        return call
      },
      "closed, may have run": async simulation => {
        const server = await service(simulation, () => (client.close(), never()))
        const client = simulation.connected(type, server)
        return client.request("a")
      },
      "handler-failed, may have run": async simulation =>
        simulation.connected(type, await service(simulation, fails)).request("a"),
    }

    for (const [expected, scenario] of Object.entries(SCENARIOS))
      it(
        `can end in ${expected}, with the code EAGAIN`,
        simulated(async simulation => {
          const call = scenario(simulation)
          assert.equal(await outcomeOf(call), expected)
          assert.equal((await failureOf(call)).code, "EAGAIN")
        }),
      )

    it(
      "counts nothing as sent or dropped if it never had a peer",
      simulated(async ({connected}) => {
        const client = connected(type, "sim://nobody")
        await outcomeOf(client.request("a", {timeout: 100, retries: 2}))
        assert.include(client.stats, {sent: 0, dropped: 0})
      }),
    )
  })

describe("a call with no timeout of its own", () => {
  it(
    "has sendTimeout only if it is past the high-water mark",
    simulated(async simulation => {
      const server = await simulation.bound("Router", {receiveHighWaterMark: 1})
      const options = {sendHighWaterMark: 10, sendTimeout: 100, receiveTimeout: 5000}
      const dealer = await clientOf(simulation, "Dealer", server, options)
      const calls = Array.from({length: 40}, () =>
        simulation.timed(dealer.request(Buffer.alloc(1e6))),
      )
      const times = (await Promise.all(calls)).map(({ms}) => Math.round(ms / 100) * 100)
      assert.deepEqual(
        [times.slice(0, 10), times.slice(15)],
        [Array(10).fill(5000), Array(25).fill(100)],
      )
    }),
  )
})

describe("what a caller hears of a handler's error", () => {
  const CASES: Array<[string, (zmq) => object, string]> = [
    ["onError returns a reply", () => ({onError: () => "sorry"}), "sorry"],
    ["onError returns nothing", () => ({onError: () => undefined}), "handler-failed, may have run"],
    [
      "onError returns the error",
      () => ({onError: error => error}),
      "handler-failed, may have run",
    ],
    [
      "onError returns a ServiceError",
      zmq => ({onError: () => new zmq.ServiceError("NO", "")}),
      "NO",
    ],
    [
      "onError throws a ServiceError",
      zmq => ({onError: () => Promise.reject(new zmq.ServiceError("NO", ""))}),
      "NO",
    ],
    [
      "the handler returns it",
      () => ({handler: () => new Error("secret")}),
      "handler-failed, may have run",
    ],
    [
      "the handler returns a ServiceError",
      zmq => ({handler: () => new zmq.ServiceError("NO", "")}),
      "NO",
    ],
  ]
  for (const [when, setUp, expected] of CASES)
    it(
      `is "${expected}" if ${when}`,
      simulated(async simulation => {
        const {handler = fails, ...options}: any = setUp(simulation.zmq)
        const client = simulation.connected("Dealer", await service(simulation, handler, options))
        assert.equal(await outcomeOf(client.request("a")), expected)
      }),
    )
})
