import {assert} from "chai"
import {broker, clientOf, counter, fails, listBody, never} from "../simulator/services.js"
import {outcomeOf, readAll, service, tally} from "../simulator/services.js"
import {simulated, type Simulation} from "../simulator/simulate.js"
import {heldHandler} from "../support/services.js"
import {numbers} from "../support/sockets.js"

/** A client, two brokers in a row, and a worker. */
async function chain(simulation: Simulation, handler, options = {}) {
  const worker = await service(simulation, handler, {onError() {}, ...options})
  const inner = await broker(simulation, worker)
  const {front, back} = await broker(simulation, inner.front)
  return {worker, front, back, dealer: await clientOf(simulation, "Dealer", front)}
}

describe("forward", () => {
  it(
    "passes the method, headers and time on, and the reply back",
    simulated(async simulation => {
      const {dealer} = await chain(simulation, (frames, {method, headers, deadline}) => [
        ...[...frames, method, headers.a],
        Math.round((deadline - simulation.now()) / 100),
      ])
      const call = dealer.request(["x", ""], {method: "m", headers: {a: "b"}, timeout: 500})
      assert.equal(await outcomeOf(call), "x,,m,b,5")
    }),
  )

  it(
    "lets the broker choose other settings, and only a shorter time",
    simulated(async simulation => {
      const worker = await service(simulation, (_, {method, headers, deadline}) => [
        ...[method, JSON.stringify(headers)],
        Math.round((deadline - simulation.now()) / 100),
      ])
      const back = await clientOf(simulation, "Dealer", worker)
      const front = await service(simulation, (frames, call) => {
        assert.throws(() => back.forward(frames, {...call}), TypeError)
        const deadline = simulation.now() + Number(frames[0])
        return back.forward(frames, call, {method: "n", headers: {c: "d"}, deadline})
      })
      const dealer = simulation.connected("Dealer", front)
      const call = ms => dealer.request(ms, {method: "m", headers: {a: "b"}, timeout: 500})
      assert.equal(await outcomeOf(call(200)), 'n,{"c":"d"},2')
      assert.equal(await outcomeOf(call(900)), 'n,{"c":"d"},5')
    }),
  )

  it(
    "passes a ServiceError, and each reason with whether the call may have run",
    simulated(async simulation => {
      const {ServiceError} = simulation.zmq
      const refuse = () => new ServiceError("NO", "never", {details: "why"})
      const cut = () => simulation.network.cut(worker.lastEndpoint)
      const methods = {refuse, fails, never, cut, stream: counter().generate}
      const {dealer, worker, back} = await chain(simulation, methods)
      const call = method => dealer.request("", {method})
      const error = await call("refuse").catch(error => error)
      assert.deepEqual([error.code, error.message, String(error.details)], ["NO", "never", "why"])
      assert.equal(await outcomeOf(call("other")), "UNIMPLEMENTED")
      assert.equal(await outcomeOf(call("fails")), "handler-failed, may have run")
      assert.equal(await outcomeOf(call("stream")), "unsupported, may have run")
      assert.equal(await outcomeOf(call("cut")), "connection-lost, may have run")
      back.receiveTimeout = back.sendTimeout = 500
      assert.equal(await outcomeOf(call("never")), "timeout, may have run")
      back.disconnect(back.lastEndpoint)
      assert.equal(await outcomeOf(call("never")), "no-peer, not run")
      assert.isEmpty(simulation.warnings)
    }),
  )

  it(
    "does not call it unrun if an earlier forward may have run it, or pass on another call's failure",
    simulated(async simulation => {
      const hung = await clientOf(simulation, "Dealer", await service(simulation, never))
      const lonely = simulation.open("Dealer")
      const soon = {timeout: 10}
      const methods = {
        twice: (frames, call) =>
          hung.forward(frames, call, soon).catch(() => lonely.forward(frames, call, soon)),
        own: frames => lonely.request(frames, soon),
      }
      const dealer = simulation.connected(
        "Dealer",
        await service(simulation, methods, {onError() {}}),
      )
      assert.equal(await outcomeOf(dealer.request("", {method: "twice"})), "no-peer, may have run")
      const own = dealer.request("", {method: "own"})
      assert.equal(await outcomeOf(own), "handler-failed, may have run")
    }),
  )

  it(
    "lets the broker fall back on another worker, unless the first has had part of the body",
    simulated(async simulation => {
      const failsLate = (_, {body}) => body[Symbol.asyncIterator]().next().then(fails)
      const [first, second] = await Promise.all(
        [{fails, failsLate}, listBody].map(async handler =>
          clientOf(simulation, "Dealer", await service(simulation, handler, {onError() {}})),
        ),
      )
      const fallBack = (frames, call) =>
        first.forward(frames, call).catch(() => second.forward(frames, call))
      const dealer = simulation.connected(
        "Dealer",
        await service(simulation, fallBack, {onError() {}}),
      )
      const body = ["a", "b"]
      assert.deepEqual(await readAll(dealer.stream("", {method: "fails", body})), ["a,b"])
      const late = dealer.request("", {method: "failsLate", body})
      assert.equal(await outcomeOf(late), "handler-failed, may have run")
    }),
  )

  it(
    "ends a stream that the broker does not return",
    simulated(async simulation => {
      const source = counter()
      const back = await clientOf(simulation, "Dealer", await service(simulation, source.generate))
      const front = await service(simulation, (frames, call) =>
        back.forward(frames, call).then(() => "mine"),
      )
      assert.deepEqual(await readAll(simulation.connected("Dealer", front).stream("")), ["mine"])
      await simulation.until(() => source.ended)
    }),
  )

  it(
    "passes a cancellation",
    simulated(async simulation => {
      const {handler, nth} = heldHandler()
      const {dealer} = await chain(simulation, handler)
      const controller = new AbortController()
      void outcomeOf(dealer.request("", {signal: controller.signal}))
      const {call} = await nth(1)
      controller.abort()
      await simulation.until(() => call.signal.aborted)
      assert.isEmpty(simulation.warnings)
    }),
  )

  it(
    "passes streams and bodies, and a stream's failure after its last message",
    simulated(async simulation => {
      async function* broken() {
        yield* counter({count: 2000}).generate()
        throw new simulation.zmq.ServiceError("NO", "")
      }
      const {dealer} = await chain(simulation, {broken, listBody, echo: (_, {body}) => body})
      const body = numbers(3000)
      assert.equal(await outcomeOf(dealer.request("", {method: "listBody", body})), body.join())
      assert.deepEqual(await readAll(dealer.stream("", {method: "echo", body})), body)
      assert.deepEqual(await readAll(dealer.stream("", {method: "listBody", body: ["a"]})), ["a"])
      assert.deepEqual(await readAll(dealer.stream("", {method: "broken"})), [
        ...numbers(2000),
        "NO",
      ])
    }),
  )

  it(
    "passes back-pressure both ways, with one window for each hop, and then the end of the call",
    simulated(async simulation => {
      const [replies, upload] = [0, 1].map(() => counter({size: 64 * 1024}))
      const {dealer} = await chain(simulation, async function* (_, {body}) {
        await body[Symbol.asyncIterator]().next()
        yield* replies.generate()
      })
      const stream = dealer.stream("", {body: upload.generate()})
      await stream.next()
      await simulation.sleep(5000)
      assert.isAtMost(Math.max(replies.made, upload.made), 3 * 4 + 1)
      await stream.return()
      await simulation.until(() => replies.ended && upload.ended)
      assert.isEmpty(simulation.warnings)
    }),
  )

  it(
    "serves clients and workers that know nothing of calls",
    simulated(async simulation => {
      const worker = await simulation.bound("Router")
      void worker.consume(([who, ...frames]) => worker.send([who, frames.length]))
      const back = simulation.connected("Dealer", worker)
      const front = await service(simulation, (frames, call) =>
        back.forward(frames, call, {envelope: "none"}),
      )
      const client = simulation.connected("Request", front)
      await client.send(["a", "b"])
      assert.equal(String(await client.receive()), "2")
      assert.equal(await outcomeOf(client.request("a", {method: "m"})), "1")
    }),
  )

  it(
    "loses no stream to the drain of a worker, or of the broker",
    simulated(async simulation => {
      const source = counter({count: 30, pause: () => simulation.sleep(10)})
      const {dealer, worker, front} = await chain(simulation, source.generate)
      const stream = readAll(dealer.stream(""))
      await simulation.sleep(50)
      await Promise.all([worker.drain(), front.drain()])
      assert.deepEqual(await stream, numbers(30))
    }),
  )
})

describe("maxCallsPerPeer", () => {
  async function workersTaking(simulation: Simulation, durations: number[]) {
    const handlerFor = ms => () => (ms < Infinity ? simulation.sleep(ms, ms) : never())
    const workers = await Promise.all(durations.map(ms => service(simulation, handlerFor(ms))))
    const {front, back} = await broker(simulation, workers, {maxCallsPerPeer: 1})
    return {back, dealer: await clientOf(simulation, "Dealer", front)}
  }

  async function callFor(simulation: Simulation, duration, callers, call) {
    const [end, outcomes] = [simulation.now() + duration, []]
    const loop = async () => {
      while (simulation.now() < end) outcomes.push(await outcomeOf(call()))
    }
    await Promise.all(numbers(callers).map(loop))
    return tally(outcomes)
  }

  it(
    "gives work to free workers only",
    simulated(async simulation => {
      const {dealer} = await workersTaking(simulation, [10, 10, 300])
      const counts = await callFor(simulation, 3000, 30, () => dealer.request(""))
      assert.isAbove(counts[10], 550)
      assert.isAtMost(counts[300], 11)
    }),
  )

  it(
    "stays useful at twice the workers' capacity, though the queue is at the broker",
    simulated(async simulation => {
      const {dealer} = await workersTaking(simulation, [50, 50])
      const calls = []
      while (calls.length < 320) {
        calls.push(outcomeOf(dealer.request("", {timeout: 500})))
        await simulation.sleep(12.5)
      }
      assert.isAbove(tally(await Promise.all(calls))[50], 150)
    }),
  )

  it(
    "spares a hung worker, though it is the broker's callers that time out",
    simulated(async simulation => {
      const {dealer} = await workersTaking(simulation, [10, Infinity])
      const counts = await callFor(simulation, 2500, 1, () => dealer.request("", {timeout: 100}))
      assert.equal(counts["timeout, may have run"], 3)
    }),
  )

  it(
    "counts a stream until it ends, and can be raised while calls wait",
    simulated(async simulation => {
      const server = await service(simulation, {"": counter().generate, plain: () => "ok"})
      const dealer = await clientOf(simulation, "Dealer", server, {maxCallsPerPeer: 1})
      await dealer.stream("").next()
      const call = timeout => outcomeOf(dealer.request("", {method: "plain", timeout}))
      assert.equal(await call(100), "timeout, not run")
      const waiting = call(100)
      dealer.maxCallsPerPeer = Infinity
      assert.equal(await waiting, "ok")
    }),
  )
})

describe("a plain Proxy", () => {
  it(
    "passes the method and errors, and refuses a stream or a body at once, naming forward",
    simulated(async simulation => {
      const worker = await service(simulation, {echo: frames => frames})
      const front = await simulation.bound("Router")
      void new simulation.zmq.Proxy(front, simulation.connected("Dealer", worker)).run()
      const dealer = simulation.connected("Dealer", front)
      assert.equal(await outcomeOf(dealer.request("a", {method: "echo"})), "a")
      assert.equal(await outcomeOf(dealer.request("a", {method: "other"})), "UNIMPLEMENTED")
      for (const call of [dealer.stream("").next(), dealer.request("", {body: ["a"]})]) {
        const error = await call.catch(error => error)
        assert.include(error, {reason: "unsupported", mayHaveRun: false})
        assert.match(error.cause.message, /forward/)
      }
    }),
  )
})
