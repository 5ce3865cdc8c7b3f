import {assert} from "chai"
import {assertTimes, INSTANT} from "../../simulator/raw-peer.js"
import {callInTurn, clientOf, fails, never, outcomeOf, service} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {AS_CLIENT, AS_SERVER, numbers} from "../../support/sockets.js"

const answers = text => () => text

async function clientWith(simulation, type, ...handlers) {
  const servers = []
  for (const handler of handlers) servers.push(await service(simulation, handler))
  return clientOf(simulation, type, servers)
}

describe("the choice of a peer", () => {
  it(
    "never has a call wait beside an idle worker",
    simulated(async simulation => {
      const {sleep, timed} = simulation
      const takes = ms => () => sleep(ms, String(ms))
      const workers = []
      for (const ms of [10, 10, 300])
        workers.push(await service(simulation, takes(ms), {concurrency: 1}))
      const dealer = await clientOf(simulation, "Dealer", workers)
      const caller = async () => {
        while (simulation.now() < 3000) {
          const {ms, outcome} = await timed(dealer.request("a"))
          assert.isBelow(ms, Number(outcome) + 5)
        }
      }
      await Promise.all([caller(), caller(), caller()])
      assert.isAbove(dealer.stats.received, 500)
    }),
  )

  it(
    "gives a peer that has an unanswered call no other, while another has none",
    simulated(async simulation => {
      const dealer = await clientWith(simulation, "Dealer", never, answers("ok"))
      for (let i = 0; i < 2; i++) void outcomeOf(dealer.request("a"))
      await simulation.sleep(10)
      assert.deepEqual(await callInTurn(dealer, 50), {ok: 50})
    }),
  )

  it(
    "has calls and their retries wait for a full peer, and not go to one that is failing",
    simulated(async simulation => {
      const slow = () => simulation.sleep(5, "ok")
      const good = await service(simulation, slow, {concurrency: 1}, {receiveHighWaterMark: 10})
      const bad = await service(simulation, fails)
      const dealer = await clientOf(simulation, "Dealer", [good, bad])
      const tallies = await Promise.all(numbers(30).map(() => callInTurn(dealer, 10, {retries: 2})))
      assert.deepEqual(tallies, Array(30).fill({ok: 10}))
      assert.isBelow(bad.stats.received, 40)
    }),
  )

  it(
    "holds one that fails at once to its share of overlapping calls",
    simulated(async simulation => {
      const slow = () => simulation.sleep(20, "ok")
      const dealer = await clientWith(simulation, "Dealer", fails, slow, slow)
      const tallies = await Promise.all(numbers(10).map(() => callInTurn(dealer, 60)))
      assert.isAbove(
        tallies.reduce((sum, {ok}) => sum + ok, 0),
        500,
      )
    }),
  )
})

for (const type of ["Dealer", "Request"]) {
  describe(`a ${type}'s choice of a peer`, () => {
    it(
      "takes turns among equals",
      simulated(async simulation => {
        const client = await clientWith(simulation, type, ...["a", "b", "c"].map(answers))
        assert.deepEqual(await callInTurn(client, 30), {a: 10, b: 10, c: 10})
      }),
    )

    it(
      "gives less to one that goes on failing, and its share again when it has recovered",
      simulated(async simulation => {
        let isBroken = true
        const mends = () => (isBroken ? fails() : "mended")
        const client = await clientWith(simulation, type, mends, answers("ok"), answers("ok"))
        assert.isAbove((await callInTurn(client, 150)).ok, 135)
        isBroken = false
        await callInTurn(client, 150)
        assert.deepEqual(await callInTurn(client, 30), {mended: 10, ok: 20})
      }),
    )

    it(
      "passes over one that keeps timing out, and tries it every three seconds",
      simulated(async simulation => {
        let isHung = true
        const hangs = () => (isHung ? undefined : "recovered")
        const client = await clientWith(simulation, type, hangs, answers("ok"))
        const timedOut = "timeout, may have run"
        assert.deepEqual(await callInTurn(client, 20, {timeout: 100}), {[timedOut]: 3, ok: 17})
        await simulation.sleep(3000)
        assert.deepEqual(await callInTurn(client, 20, {timeout: 100}), {[timedOut]: 1, ok: 19})
        isHung = false
        await simulation.sleep(3000)
        assert.deepEqual(await callInTurn(client, 20), {recovered: 10, ok: 10})
      }),
    )

    it(
      "gives a large request to a peer that accepts it",
      simulated(async simulation => {
        const small = await service(simulation, answers("small"), {}, {maxMessageSize: 1000})
        const client = await clientOf(simulation, type, [
          small,
          await service(simulation, answers("large")),
        ])
        for (let i = 0; i < 5; i++) assert.equal(await client.request(Buffer.alloc(5000)), "large")
        assert.deepEqual(await callInTurn(client, 10), {small: 5, large: 5})
      }),
    )

    it(
      "loses no call to a peer that denies our key",
      simulated(async simulation => {
        const strict = await service(simulation, never, {}, {...AS_SERVER, curveAuthenticator: []})
        const lenient = await service(simulation, answers("ok"), {}, AS_SERVER)
        const client = simulation.connected(type, [strict, lenient], AS_CLIENT)
        assert.deepEqual(await callInTurn(client, 20), {ok: 20})
      }),
    )

    it(
      "prefers one that is connected, even if that comes later",
      simulated(async simulation => {
        const client = simulation.connected(type, "sim://nobody")
        const calls = callInTurn(client, 5)
        await simulation.sleep(1000)
        client.connect((await service(simulation, answers("ok"))).lastEndpoint)
        assert.deepEqual(await calls, {ok: 5})
      }),
    )
  })

  describe(`a ${type}'s retry`, () => {
    it(
      "goes at once to a peer that it has not tried, after a quick failure",
      simulated(async simulation => {
        const client = await clientWith(simulation, type, fails, fails, answers("ok"))
        const start = simulation.now()
        assert.deepEqual(await callInTurn(client, 4, {timeout: 1000, retries: 2}), {ok: 4})
        assert.isBelow(simulation.now() - start, 20)
      }),
    )

    it(
      "goes to another peer after a timeout, with the message as it was",
      simulated(async simulation => {
        const client = await clientWith(simulation, type, never, frames => frames)
        const calls = numbers(4).map(number => {
          const message = Buffer.from(number)
          const call = client.request(message, {timeout: 100, retries: 1})
          message.fill("x")
          return outcomeOf(call)
        })
        assert.deepEqual(await Promise.all(calls), numbers(4))
      }),
    )

    for (const [options, expected] of [
      [{timeout: 150}, [0, 150, 300]],
      [{}, [0, 100, 300]],
    ] as any)
      it(
        `waits first if every peer has failed, with ${JSON.stringify(options)}`,
        simulated(async simulation => {
          const times = []
          const client = await clientWith(
            simulation,
            type,
            () => (times.push(simulation.now()), fails()),
          )
          await outcomeOf(client.request("a", {...options, retries: 2}))
          assertTimes(
            times.map(time => Math.floor((time - times[0] + 1) / 10) * 10),
            expected,
          )
          assert.equal(client.stats.sent, 3)
        }, INSTANT),
      )

    for (const end of ["abort", "close"])
      it(
        `stops waiting at ${end}`,
        simulated(async simulation => {
          let runs = 0
          const client = await clientWith(simulation, type, () => (runs++, fails()))
          const controller = new AbortController()
          const call = client.request("a", {timeout: 1000, retries: 1, signal: controller.signal})
          await simulation.sleep(500)
          if (end === "abort") controller.abort(new Error("aborted"))
          else client.close()
          const {ms, outcome} = await simulation.timed(call)
          await simulation.sleep(5000)
          assert.match(String(outcome.cause ?? outcome), /aborted|closed/)
          assert.deepEqual([Math.round(ms), runs], [0, 1])
        }),
      )
  })
}
