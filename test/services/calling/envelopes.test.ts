import {assert} from "chai"
import {callInTurn, clientOf, outcomeOf, service, tally} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {kindOf} from "../../support/calls.js"
import {causeOf} from "../../support/services.js"
import {numbers, receiveText} from "../../support/sockets.js"

const ENVELOPES = [
  ["Dealer", undefined, ["request", ""]],
  ["Dealer", "delimiter", [""]],
  ["Dealer", "none", []],
  ["Request", undefined, [""]],
  ["Request", "call", ["request", ""]],
] as any

/** A Router that is read by hand. It returns each message after as many ms as its last frame says. */
async function handWritten({bound, sleep}, options = {}) {
  const router = await bound("Router", options)
  const server = {router, envelopes: new Set(), mostAtOnce: 0}
  let running = 0
  const handler = async frames => {
    server.envelopes.add(
      frames
        .slice(1, -1)
        .map(frame => kindOf(frame) ?? frame)
        .join("|"),
    )
    server.mostAtOnce = Math.max(server.mostAtOnce, ++running)
    await sleep(Number(frames.at(-1)))
    running--
    await router.send(frames)
  }
  void router.consume(handler, {concurrency: 100})
  return server
}

for (const [type, envelope, frames] of ENVELOPES)
  describe(`a ${type}'s calls with the envelope ${envelope ?? "of its default"}`, () => {
    const overlaps = type === "Dealer" && frames.length === 2

    it(
      `go ${overlaps ? "all at once" : "one at a time"} to each peer`,
      simulated(async simulation => {
        const servers = [await handWritten(simulation), await handWritten(simulation)]
        const client = await clientOf(
          simulation,
          type,
          servers.map(({router}) => router),
        )
        const bodies = numbers(10).map(i => String(20 - Number(i)))
        const replies = await Promise.all(
          bodies.map(ms => outcomeOf(client.request(ms, {envelope}))),
        )
        assert.deepEqual(replies, bodies)
        for (const {mostAtOnce} of servers) assert.equal(mostAtOnce, overlaps ? 5 : 1)
      }),
    )

    for (const options of [{}, {routingId: "me"}])
      it(
        `look the same after a timeout, whose late reply answers no other: ${JSON.stringify(options)}`,
        simulated(async simulation => {
          const {router, envelopes} = await handWritten(simulation)
          const client = await clientOf(simulation, type, router, options)
          const late = await outcomeOf(client.request(500, {envelope, timeout: 100}))
          assert.deepEqual(
            [late, await outcomeOf(client.request(600, {envelope}))],
            ["timeout, may have run", "600"],
          )
          assert.deepEqual([...envelopes], [frames.join("|")])
        }),
      )

    it(
      "are retried at another peer",
      simulated(async simulation => {
        const servers = [await simulation.bound("Router"), (await handWritten(simulation)).router]
        const client = await clientOf(simulation, type, servers)
        const call = () => outcomeOf(client.request(1, {envelope, timeout: 100, retries: 1}))
        assert.deepEqual([await call(), await call(), await call()], ["1", "1", "1"])
      }),
    )
  })

describe("a peer that owes a reply which has no call frame", () => {
  for (const side of ["binds", "has a routing id"])
    it(
      `gets no call until then, from a Request that ${side}`,
      simulated(async ({bound, connected}) => {
        const binder = await bound(side === "binds" ? "Request" : "Router")
        const dialer = connected(side === "binds" ? "Router" : "Request", binder, {routingId: "me"})
        const [client, server] = side === "binds" ? [binder, dialer] : [dialer, binder]
        await outcomeOf(client.request("first", {timeout: 100}))
        const second = client.request("second", {timeout: 100})
        assert.match(await causeOf(second), /correlate/)
        assert.equal(await outcomeOf(second), "timeout, not run")
        const third = client.request("third")
        for (const text of ["first", "third"]) {
          const frames = await server.receive()
          assert.deepEqual(frames.slice(1).map(String), ["", text])
          await server.send(frames)
        }
        assert.equal(String(await third), "third")
      }),
    )

  it(
    "does not answer a relaxed Request's call with its reply to an earlier send",
    simulated(async simulation => {
      const {router} = await handWritten(simulation)
      const client = await clientOf(simulation, "Request", router, {relaxed: true})
      await client.send(100)
      assert.equal(await outcomeOf(client.request(300)), "300")
    }),
  )

  it(
    "is dialled again once the calls that had frames have been answered",
    simulated(async simulation => {
      const dealer = await clientOf(simulation, "Dealer", (await handWritten(simulation)).router)
      const envelope = "delimiter"
      await Promise.all([
        outcomeOf(dealer.request(60_000, {envelope, timeout: 100})),
        dealer.request(200),
      ])
      assert.equal(await outcomeOf(dealer.request(1, {envelope, timeout: 1000})), "1")
    }),
  )

  it(
    "gets calls again when it has hung up",
    simulated(async simulation => {
      const server = await simulation.bound("Router")
      const client = await clientOf(simulation, "Request", server, {routingId: "me"})
      await outcomeOf(client.request("first", {timeout: 100}))
      ;(await server.receiveFrom()).peer.disconnect()
      const second = client.request("second")
      await server.send(await server.receive())
      assert.equal(String(await second), "second")
    }),
  )
})

describe("a Request's call frame", () => {
  it(
    "goes to a Reply, and with correlate to anyone",
    simulated(async simulation => {
      const reply = await simulation.bound("Reply")
      void reply.consume(async ([ms]) => reply.send(await simulation.sleep(Number(ms), ms)))
      const {router, envelopes} = await handWritten(simulation)
      for (const [server, correlate] of [
        [reply, false],
        [router, true],
      ]) {
        const client = await clientOf(simulation, "Request", server, {correlate, routingId: "me"})
        await outcomeOf(client.request(500, {timeout: 100}))
        const next = client.request(1)
        assert.equal(client.stats.sent, 2)
        assert.equal(String(await next), "1")
      }
      assert.deepEqual([...envelopes], ["request|"])
    }),
  )

  it(
    "goes to a Router only while that serves",
    simulated(async simulation => {
      const {sleep, zmq} = simulation
      const router = await simulation.bound("Router")
      const client = await clientOf(simulation, "Request", router)
      const stop = new AbortController()
      const serving = router.serve(() => new zmq.ServiceError("NO", ""), {signal: stop.signal})
      await sleep(10)
      assert.deepEqual(await callInTurn(client, 2), {NO: 2})
      stop.abort()
      await Promise.all([serving, sleep(10)])
      void outcomeOf(client.request("by hand"))
      assert.deepEqual((await receiveText(router)).slice(1), ["", "by hand"])
    }),
  )
})

describe("the option envelope", () => {
  it(
    "is named when replies come without the call frame",
    simulated(async ({bound, connected}) => {
      const router = await bound("Router")
      void router.consume(([who]) => router.send([who, "", "answer"]))
      assert.match(
        await causeOf(connected("Dealer", router).request("a", {timeout: 100})),
        /envelope/,
      )
    }),
  )

  it(
    'gives a handler every frame if it is "none"',
    simulated(async simulation => {
      const server = await service(simulation, frames => frames.reverse(), {envelope: "none"})
      const dealer = simulation.connected("Dealer", server)
      const calls = numbers(3).map(() =>
        outcomeOf(dealer.request(["a", "", "b"], {envelope: "none"})),
      )
      assert.deepEqual(tally(await Promise.all(calls)), {"b,,a": 3})
    }),
  )

  it(
    "refuses a value that the socket cannot use",
    simulated(async ({open}) => {
      assert.throws(() => open("Dealer").request("a", {envelope: "bare"}), TypeError)
      assert.throws(() => open("Request").request("a", {envelope: "none"}), TypeError)
      assert.throws(() => open("Router").serve(() => "", {envelope: "call"}), TypeError)
      assert.throws(() => open("Reply").serve(() => "", {envelope: "none"}), TypeError)
    }),
  )
})
