import {assert} from "chai"
import {PassThrough, Readable} from "node:stream"
import {clientOf, counter, fails, listBody, never} from "../../simulator/services.js"
import {outcomeOf, readAll, service} from "../../simulator/services.js"
import {simulated, type Simulation} from "../../simulator/simulate.js"
import {heldHandler} from "../../support/services.js"
import {numbers} from "../../support/sockets.js"

async function dealerOf(simulation: Simulation, handler, options = {}) {
  return clientOf(simulation, "Dealer", await service(simulation, handler, options))
}

describe("a call's body", () => {
  for (const type of ["Dealer", "Request"])
    it(
      `comes whole and in order from any iterable, and is empty if there is none, on a ${type}`,
      simulated(async simulation => {
        const client = await clientOf(simulation, type, await service(simulation, listBody))
        const all = numbers(3000)
        for (const body of [
          all,
          all.values(),
          counter({count: 3000}).generate(),
          Readable.from(all),
        ])
          assert.equal(await outcomeOf(client.request("", {body})), all.join())
        for (const body of [[], undefined])
          assert.equal(await outcomeOf(client.request("", {body})), "")
      }),
    )

  it(
    "is not a single message, which would go byte by byte",
    simulated(async ({open}) => {
      for (const body of ["text", Buffer.from("bytes"), counter().generate, {}, null])
        assert.throws(() => open("Dealer").request("", {body}), TypeError, "body")
    }),
  )

  it(
    "is taken only as the handler reads it, and by one reader",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const source = counter({count: 30, size: 64 * 1024})
      const dealer = await dealerOf(simulation, handler)
      const outcome = outcomeOf(dealer.request("", {body: source.generate()}))
      const {call, answer} = await nth(1)
      await simulation.sleep(100)
      assert.equal(source.started, 0)
      const iterator = call.body[Symbol.asyncIterator]()
      await iterator.next()
      await simulation.sleep(100)
      assert.equal(source.made, 4)
      assert.match(await listBody([], call).catch(String), /only once/)
      answer(await listBody([], {body: {[Symbol.asyncIterator]: () => iterator}}))
      assert.equal(await outcome, numbers(30).slice(1).join())
    }),
  )

  it(
    "is ended by a reply that comes early",
    simulated(async simulation => {
      const source = counter()
      const dealer = await dealerOf(simulation, async (_, {body}) => {
        for await (const frames of body) return frames
      })
      assert.equal(await outcomeOf(dealer.request("", {body: source.generate()})), "0")
      await simulation.until(() => source.ended)
    }),
  )

  it(
    "stays usable if it was not taken, unless it is a Node stream, which is freed",
    simulated(async simulation => {
      const [lonely, dealer] = [simulation.open("Dealer"), await dealerOf(simulation, listBody)]
      const [generator, stream] = [counter({count: 3}).generate(), Readable.from(["a", "b"])]
      for (const body of [generator, stream])
        assert.equal(await outcomeOf(lonely.request("", {body, timeout: 5})), "no-peer, not run")
      assert.equal(await outcomeOf(dealer.request("", {body: generator})), "0,1,2")
      assert.isTrue(stream.destroyed)
    }),
  )

  it(
    "fails the call with its own error, and never looks whole to the handler",
    simulated(async simulation => {
      const seen = []
      const dealer = await dealerOf(
        simulation,
        async (_, {body}) => void seen.push(await readAll(body)),
      )
      async function* broken() {
        yield "a"
        await simulation.sleep(10)
        throw Object.assign(new Error(), {code: "MINE"})
      }
      const early = new PassThrough().destroy(Object.assign(new Error(), {code: "ENOENT"}))
      assert.equal(await outcomeOf(dealer.request("", {body: early})), "ENOENT")
      assert.equal(await outcomeOf(dealer.request("", {body: broken(), retries: 1})), "MINE")
      await simulation.sleep(10)
      assert.deepEqual(seen, [["EHOSTUNREACH"], ["a", "EHOSTUNREACH"]])
    }),
  )

  it(
    "goes to another server until it has been taken, and to none after that",
    simulated(async simulation => {
      const quietly = {onError() {}}
      const failsLate = (_, call) => listBody(_, call).then(fails)
      for (const [handler, outcome] of [
        [fails, "a,b"],
        [failsLate, "handler-failed, may have run"],
      ]) {
        const dealer = await clientOf(
          simulation,
          "Dealer",
          await service(simulation, handler, quietly),
        )
        dealer.connect((await service(simulation, listBody)).lastEndpoint)
        await dealer.waitForPeers(2)
        const body = ["a", "b"].values()
        assert.equal(await outcomeOf(dealer.request("", {body, retries: 1})), outcome)
      }
    }),
  )

  it(
    "fails the call at a server that knows nothing of it",
    simulated(async simulation => {
      const reply = await simulation.bound("Reply")
      void reply.consume(frames => reply.send(frames))
      const call = simulation.connected("Dealer", reply).request("a", {body: ["b"]})
      assert.equal(await outcomeOf(call), "unsupported, may have run")
    }),
  )

  it(
    "fails at both ends with its connection, with a routing id too",
    simulated(async simulation => {
      let seen
      const server = await service(
        simulation,
        async (_, {body}) => void (seen = await readAll(body)),
      )
      const dealer = await clientOf(simulation, "Dealer", server, {routingId: "me"})
      const body = counter({pause: () => simulation.sleep(10)}).generate()
      const outcome = outcomeOf(dealer.request("", {body, retries: 1}))
      await simulation.sleep(28)
      simulation.network.cut(server.lastEndpoint)
      assert.equal(await outcome, "connection-lost, may have run")
      await simulation.sleep(1)
      assert.deepEqual(seen, ["0", "1", "EHOSTUNREACH"])
    }),
  )

  it(
    "has a timeout only for each wait for the server, even one that reads slowly",
    simulated(async simulation => {
      const {sleep} = simulation
      async function slowly(_, {body}) {
        for await (const frames of body) await sleep(20, frames)
        return "read"
      }
      const dealer = await dealerOf(simulation, {"": listBody, slowly, never})
      const call = (method, body) => outcomeOf(dealer.request("", {method, body, timeout: 100}))
      assert.equal(
        await call("", counter({count: 3, pause: () => sleep(2000)}).generate()),
        "0,1,2",
      )
      assert.equal(await call("slowly", numbers(2000)), "read")
      const {ms, outcome} = await simulation.timed(call("never", ["a"]))
      assert.deepEqual([Math.round(ms), outcome], [100, "timeout, may have run"])
    }),
  )

  it(
    "that stalls for a second gives its handler's slot to others, and later gets one again",
    simulated(async simulation => {
      const {sleep} = simulation
      const dealer = await dealerOf(
        simulation,
        {"": listBody, slow: () => sleep(4000, "")},
        {concurrency: 1},
      )
      const body = counter({count: 1, pause: () => sleep(3000)}).generate()
      const calls = [dealer.request("", {body}), dealer.request("", {method: "slow"})]
      const ends = await Promise.all(calls.map(simulation.timed))
      assert.deepEqual(
        ends.map(({ms}) => Math.round(ms / 100)),
        [50, 50],
      )
    }),
  )

  it(
    "that trickles cannot keep a slot either",
    simulated(async simulation => {
      const dealer = await dealerOf(simulation, {"": listBody, a: () => "ok"}, {concurrency: 1})
      const body = counter({count: 20, pause: () => simulation.sleep(700)}).generate()
      const upload = outcomeOf(dealer.request("", {body}))
      assert.equal(await outcomeOf(dealer.request("", {method: "a", timeout: 1500})), "ok")
      assert.equal(await upload, numbers(20).join())
    }),
  )

  it(
    "can be answered message by message, whatever their size",
    simulated(async simulation => {
      const dealer = await dealerOf(simulation, (_, {body}) => body, {concurrency: 2})
      const echo = async size => {
        const firsts = []
        const body = counter({count: 12, size}).generate()
        for await (const [first] of dealer.stream("", {body})) firsts.push(String(first))
        assert.deepEqual(firsts, numbers(12))
      }
      await Promise.all([1, 100_000, 100_000, 1_000_000].map(echo))
    }),
  )

  it(
    "survives its server's drain",
    simulated(async simulation => {
      const server = await service(simulation, listBody)
      const dealer = await clientOf(simulation, "Dealer", server)
      const body = counter({
        count: 50,
        size: 64 * 1024,
        pause: () => simulation.sleep(10),
      }).generate()
      const outcome = outcomeOf(dealer.request("", {body}))
      await simulation.sleep(50)
      await server.drain()
      assert.equal(await outcome, numbers(50).join())
    }),
  )
})
