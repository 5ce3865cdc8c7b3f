import {assert} from "chai"
import {clientOf, fails, never, outcomeOf, service, tally} from "../simulator/services.js"
import {simulated} from "../simulator/simulate.js"
import {heldHandler} from "../support/services.js"

describe("a call's method", () => {
  for (const type of ["Dealer", "Request"])
    it(
      `chooses among the own properties of what is served, from a ${type}`,
      simulated(async simulation => {
        const methods = Object.assign(Object.create({inherited: () => "no"}), {
          "": () => "default",
          "é/add": ([a, b], {method}) => `${method} ${Number(a) + Number(b)}`,
          twice(frames, call) {
            return this["é/add"]([frames[0], frames[0]], call)
          },
        })
        const client = await clientOf(simulation, type, await service(simulation, methods))
        const outcomes = []
        for (const method of [undefined, "é/add", "twice", "inherited", "toString", "__proto__"])
          outcomes.push(await outcomeOf(client.request([1, 2], {method})))
        assert.deepEqual(outcomes.slice(0, 3), ["default", "é/add 3", "twice 2"])
        assert.deepEqual(tally(outcomes.slice(3)), {UNIMPLEMENTED: 3})
        assert.isEmpty(simulation.warnings)
      }),
    )

  it(
    "needs a function, and an object that has some",
    simulated(async ({open}) => {
      class Service {
        add() {}
      }
      for (const service of [{}, new Service(), {add: 1}, new Map([["a", fails]]), null, "a"])
        assert.throws(() => open("Router").serve(service), /must be a function/)
    }),
  )

  it(
    "has its own handler times, so a slow method does not get a quick one refused",
    simulated(async simulation => {
      const {sleep} = simulation
      const methods = {slow: () => sleep(100, "slow"), quick: () => sleep(1, "quick")}
      const server = await service(simulation, methods, {concurrency: 1})
      const dealer = await clientOf(simulation, "Dealer", server)
      for (const method of ["quick", "slow"])
        for (let i = 0; i < 8; i++) await dealer.request("", {method})
      const calls = ["slow", "slow", "quick"].map(method =>
        outcomeOf(dealer.request("", {method, timeout: 150})),
      )
      assert.deepEqual(await Promise.all(calls), ["slow", "overloaded, not run", "quick"])
    }),
  )
})

describe("a call's headers", () => {
  it(
    "arrive as they were when it was made, in an object where no name is special",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const dealer = simulation.connected("Dealer", await service(simulation, handler))
      const headers = JSON.parse('{"__proto__": "a", "Trace": "☃\\n", "": ""}')
      void outcomeOf(dealer.request("a", {headers}))
      void outcomeOf(dealer.request("b"))
      headers.Trace = "changed"
      const [first, second] = [(await nth(1)).call, (await nth(2)).call]
      assert.deepEqual(Object.entries(first.headers), [
        ["__proto__", "a"],
        ["Trace", "☃\n"],
        ["", ""],
      ])
      assert.isNull(Object.getPrototypeOf(first.headers))
      assert.deepEqual([second.method, {...second.headers}, second.deadline], ["", {}, Infinity])
    }),
  )

  it(
    "are refused at the caller if they would not arrive",
    simulated(async simulation => {
      const server = await service(simulation, (_, {headers}) => headers.a.length)
      const dealer = await clientOf(simulation, "Dealer", server)
      for (const headers of [new Map([["a", "b"]]), new Headers(), [["a", "b"]], {a: 1}, never()])
        assert.throws(() => dealer.request("", {headers}), TypeError)
      assert.throws(() => dealer.request("", {method: "a", envelope: "delimiter"}), /"call"/)
      const sized = size => ({headers: {a: "x".repeat(size)}})
      assert.equal(await outcomeOf(dealer.request("", sized(8155))), "8155")
      assert.throws(() => dealer.request("", sized(8156)), "Message too long")
      const small = await clientOf(simulation, "Dealer", server, {maxMessageSize: 100})
      assert.equal(await outcomeOf(small.request("", sized(100))), "EMSGSIZE")
    }),
  )
})

describe("a call's deadline", () => {
  it(
    "reaches the handler, or the timeout does if that is sooner",
    simulated(async simulation => {
      const {now} = simulation
      const server = await service(simulation, (_, {deadline}) =>
        Math.round((deadline - now()) / 10),
      )
      const dealer = await clientOf(simulation, "Dealer", server)
      const left = options => outcomeOf(dealer.request("", options))
      assert.equal(await left({deadline: now() + 500}), "50")
      assert.equal(await left({deadline: new Date(now() + 500), timeout: 900}), "50")
      assert.equal(await left({deadline: now() + 500, timeout: 200}), "20")
      assert.equal(await left({deadline: Infinity}), "Infinity")
      for (const deadline of [NaN, new Date(NaN), "soon", null])
        assert.throws(() => dealer.request("", {deadline}), TypeError)
    }),
  )

  it(
    "ends the call with all its retries, and aborts its handler",
    simulated(async simulation => {
      const {handler, calls} = heldHandler()
      const dealer = await clientOf(simulation, "Dealer", await service(simulation, handler))
      const options = {timeout: 100, retries: Infinity, deadline: simulation.now() + 250}
      const {ms, outcome} = await simulation.timed(outcomeOf(dealer.request("", options)))
      assert.deepEqual([Math.round(ms), outcome, calls.length], [250, "timeout, may have run", 3])
      await simulation.sleep(5)
      assert.isTrue(calls[2].call.signal.aborted)
    }),
  )

  it(
    "is not waited out for a retry that could not begin before it",
    simulated(async simulation => {
      const server = await service(simulation, fails, {onError() {}})
      const dealer = await clientOf(simulation, "Dealer", server)
      const options = {timeout: 1000, retries: 2, deadline: simulation.now() + 500}
      const {ms, outcome} = await simulation.timed(outcomeOf(dealer.request("", options)))
      assert.deepEqual([ms < 10, outcome], [true, "handler-failed, may have run"])
    }),
  )

  it(
    "keeps a call from being sent once it has passed",
    simulated(async simulation => {
      const dealer = await clientOf(simulation, "Dealer", await service(simulation, fails))
      const deadline = simulation.now() - 1
      assert.equal(await outcomeOf(dealer.request("", {deadline})), "timeout, not run")
      assert.equal(dealer.stats.sent, 0)
    }),
  )

  it(
    "runs while a Request's call waits for its turn, and takes no other's",
    simulated(async simulation => {
      const {handler, calls} = heldHandler()
      const client = await clientOf(simulation, "Request", await service(simulation, handler))
      const first = outcomeOf(client.request("first"))
      const second = outcomeOf(client.request("second", {deadline: simulation.now() + 50}))
      void outcomeOf(client.request("third"))
      assert.equal(await second, "timeout, not run")
      await simulation.sleep(50)
      assert.lengthOf(calls, 1)
      calls[0].answer("done")
      assert.equal(await first, "done")
    }),
  )
})

describe("a ServiceError's details", () => {
  it(
    "arrive whole, and are empty if there are none",
    simulated(async simulation => {
      const {ServiceError} = simulation.zmq
      const server = await service(simulation, ([details]) => {
        throw new ServiceError("NO", "no", details.length > 0 ? {details} : undefined)
      })
      const dealer = await clientOf(simulation, "Dealer", server)
      for (const details of [Buffer.alloc(300_000, 7), Buffer.alloc(0)])
        assert.isTrue((await dealer.request(details).catch(error => error)).details.equals(details))
      for (const options of [{details: {a: 1}}, {details: ["a"]}, {detail: "a"}])
        assert.throws(() => new ServiceError("NO", "no", options), TypeError)
    }),
  )

  it(
    "fail only their own call if the caller's limit is below them, as a reply or a message does",
    simulated(async simulation => {
      const details = Buffer.alloc(2000)
      const methods = {
        wait: () => simulation.sleep(50, "unharmed"),
        reply: () => details,
        details: () => new simulation.zmq.ServiceError("NO", "no", {details}),
        stream: async function* () {
          yield details
        },
      }
      const server = await service(simulation, methods, {onError() {}})
      const dealer = await clientOf(simulation, "Dealer", server, {maxMessageSize: 1000})
      const calls = ["wait", "reply", "details"].map(method => dealer.request("", {method}))
      calls.push(dealer.stream("", {method: "stream"}).next())
      const outcomes = await Promise.all(calls.map(outcomeOf))
      assert.deepEqual(tally(outcomes), {unharmed: 1, "handler-failed, may have run": 3})
    }),
  )
})
