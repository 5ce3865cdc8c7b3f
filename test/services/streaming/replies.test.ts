import {assert} from "chai"
import {EventEmitter, on} from "node:events"
import {PassThrough} from "node:stream"
import {clientOf, counter, never, outcomeOf} from "../../simulator/services.js"
import {readAll, service, tally} from "../../simulator/services.js"
import {simulated, type Simulation} from "../../simulator/simulate.js"
import {numbers} from "../../support/sockets.js"

async function dealerOf(simulation: Simulation, handler, options = {}, socketOptions = {}) {
  return clientOf(simulation, "Dealer", await service(simulation, handler, options), socketOptions)
}

/** Reads one message, and no more. */
async function stalled(dealer, options = {}) {
  const stream = dealer.stream("", options)
  await stream.next()
  return stream
}

describe("a stream of replies", () => {
  for (const count of [0, 1, 5000])
    it(
      `has all its ${count} messages in order, and then ends`,
      simulated(async simulation => {
        const dealer = await dealerOf(simulation, async () => counter({count}).generate())
        assert.deepEqual(await readAll(dealer.stream("")), numbers(count))
        assert.equal(dealer.stats.received, count)
      }),
    )

  it(
    "takes whatever a reply can be, and lets the generator reuse its buffer",
    simulated(async simulation => {
      const buffer = Buffer.alloc(100_000)
      const dealer = await dealerOf(simulation, async function* () {
        yield* [[], ["a", "", "b"], null]
        for (let i = 0; i < 20; i++) yield buffer.fill(i)
      })
      const messages = []
      for await (const frames of dealer.stream("")) messages.push(frames)
      assert.deepEqual(messages.slice(0, 3).map(String), ["", "a,,b", ""])
      assert.isTrue(messages.slice(3).every(([frame], i) => frame.equals(buffer.fill(i))))
    }),
  )

  it(
    "is one message for a plain reply, also from a Reply that is read by hand",
    simulated(async simulation => {
      const dealer = await dealerOf(simulation, () => ["a", "b"])
      assert.deepEqual(await readAll(dealer.stream("")), ["a,b"])
      const reply = await simulation.bound("Reply")
      void reply.consume(frames => reply.send(frames))
      for (const envelope of ["call", "delimiter"])
        assert.deepEqual(
          await readAll(simulation.connected("Dealer", reply).stream("c", {envelope})),
          ["c"],
        )
    }),
  )

  it(
    "is an error for request, without a retry, and frees what the handler has returned",
    simulated(async simulation => {
      const sources = []
      const dealer = await dealerOf(simulation, () => sources[sources.push(new PassThrough()) - 1])
      const error = await dealer.request("", {retries: 2}).catch(error => error)
      assert.include(error, {code: "EAGAIN", reason: "unsupported", mayHaveRun: true})
      assert.match(error.cause.message, /call it with stream/)
      assert.deepEqual(
        sources.map(source => source.destroyed),
        [true],
      )
    }),
  )

  it(
    "goes to onError for a client that knows nothing of calls",
    simulated(async simulation => {
      const server = await service(simulation, counter().generate, {onError: error => error.code})
      const client = simulation.connected("Request", server)
      await client.send("")
      assert.equal(String(await client.receive()), "ENOTSUP")
    }),
  )

  const FAILURES = {
    "a ServiceError": [({zmq}) => Promise.reject(new zmq.ServiceError("NO", "")), "NO"],
    "another error": [() => Promise.reject(new Error()), "handler-failed, may have run"],
    "an Error that it yields": [() => new Error(), "handler-failed, may have run"],
    "what is no frame": [() => ({}), "handler-failed, may have run"],
  } as any
  for (const [name, [last, outcome]] of Object.entries<any>(FAILURES))
    it(
      `fails after its last message with ${name}, whatever onError returns, and is not retried`,
      simulated(async simulation => {
        const first = counter({count: 3})
        async function* handler() {
          yield* first.generate()
          yield last(simulation)
        }
        const dealer = await dealerOf(simulation, handler, {onError: () => "a remedy"})
        const stream = await stalled(dealer, {retries: 2})
        await simulation.sleep(1000)
        assert.deepEqual([await readAll(stream), first.started], [["1", "2", outcome], 1])
      }),
    )

  it(
    "is retried until it has begun",
    simulated(async simulation => {
      let attempts = 0
      async function* handler() {
        if (++attempts < 3) throw new Error()
        yield "at last"
      }
      const dealer = await dealerOf(simulation, handler, {onError() {}})
      assert.deepEqual(await readAll(dealer.stream("", {retries: 2})), ["at last"])
    }),
  )

  it(
    "is not made until it is read, and then with the message as it was",
    simulated(async simulation => {
      const dealer = await dealerOf(simulation, frames => frames)
      const message = Buffer.from("before")
      const stream = dealer.stream(message)
      message.fill(0)
      await dealer.stream("never read").return()
      await simulation.sleep(10)
      assert.equal(dealer.stats.sent, 0)
      assert.deepEqual(await readAll(stream), ["before"])
    }),
  )
})

describe("a stream that is given up", () => {
  it(
    "ends its generator and aborts its signal, when the loop is left",
    simulated(async simulation => {
      const source = counter()
      let signal
      const dealer = await dealerOf(simulation, (_, call) => (({signal} = call), source.generate()))
      for await (const [first] of dealer.stream("")) if (String(first) === "5") break
      await simulation.until(() => source.ended)
      assert.isTrue(signal.aborted)
      assert.isEmpty(simulation.warnings)
    }),
  )

  it(
    "throws the reason of an abort at once, with messages still unread",
    simulated(async simulation => {
      for (const count of [5, Infinity]) {
        const source = counter({count})
        const controller = new AbortController()
        const {signal} = controller
        const stream = await stalled(await dealerOf(simulation, source.generate), {signal})
        await simulation.sleep(10)
        controller.abort({code: "mine"})
        assert.deepEqual(await readAll(stream), ["mine"])
        await simulation.until(() => source.ended)
      }
    }),
  )

  it(
    "frees a quiet source that is no generator, and its handler's slot",
    simulated(async simulation => {
      const [emitter, pipe] = [new EventEmitter(), new PassThrough()]
      let isCancelled = false
      const web = () => new ReadableStream({cancel: () => void (isCancelled = true)})
      const methods = {events: () => on(emitter, "news"), pipe: () => pipe, web, "": () => "free"}
      const dealer = await dealerOf(simulation, methods, {concurrency: 1})
      for (const method of ["events", "pipe", "web"])
        assert.deepEqual(await readAll(dealer.stream("", {method, timeout: 50})), [
          "timeout, may have run",
        ])
      assert.equal(await outcomeOf(dealer.request("", {timeout: 1000})), "free")
      assert.deepEqual(
        [emitter.listenerCount("news"), pipe.destroyed, isCancelled],
        [0, true, true],
      )
      assert.isEmpty(simulation.warnings)
    }),
  )

  for (const options of [{}, {routingId: "me"}])
    it(
      `fails with its connection, after what had come, with ${JSON.stringify(options)}`,
      simulated(async simulation => {
        const source = counter({pause: () => simulation.sleep(10)})
        const server = await service(simulation, source.generate)
        const dealer = await clientOf(simulation, "Dealer", server, options)
        const stream = await stalled(dealer, {retries: 2})
        await simulation.sleep(25)
        simulation.network.cut(server.lastEndpoint)
        await simulation.sleep(500)
        assert.deepEqual(await readAll(stream), ["1", "2", "connection-lost, may have run"])
        assert.include(source, {started: 1, ended: 1})
      }),
    )

  it(
    "ends at a server that dials, whose pipe outlives the connection",
    simulated(async simulation => {
      const source = counter()
      const dealer = await simulation.bound("Dealer")
      void simulation.connected("Router", dealer).serve(source.generate)
      const stream = await stalled(dealer)
      simulation.network.cut(dealer.lastEndpoint)
      await simulation.until(() => source.ended)
      assert.equal((await readAll(stream)).at(-1), "connection-lost, may have run")
    }),
  )

  it(
    "gives nothing more from a server that has been revoked",
    simulated(async simulation => {
      const dealer = await dealerOf(simulation, counter().generate)
      const stream = await stalled(dealer)
      await simulation.sleep(10)
      dealer.revoke(() => true)
      assert.deepEqual(await readAll(stream), ["connection-lost, may have run"])
    }),
  )
})

describe("a stream's time", () => {
  it(
    "is limited for each wait by timeout, which does not travel, and not for a slow reader",
    simulated(async simulation => {
      const {sleep} = simulation
      const dealer = await dealerOf(simulation, async function* (_, {deadline}) {
        for (const pause of [80, 80, 80, 500]) yield sleep(pause, deadline)
        await never()
      })
      const stream = dealer.stream("", {timeout: 100})
      for (let i = 0; i < 3; i++) assert.equal(String((await stream.next()).value), "Infinity")
      await sleep(2000)
      const {ms, outcome} = await simulation.timed(readAll(stream))
      assert.deepEqual([Math.round(ms), outcome], [100, ["Infinity", "timeout, may have run"]])
    }),
  )

  it(
    "ends with its deadline, at both ends, even across a partition",
    simulated(async simulation => {
      const source = counter({pause: () => simulation.sleep(100)})
      const server = await service(simulation, source.generate)
      const dealer = await clientOf(simulation, "Dealer", server)
      const stream = await stalled(dealer, {deadline: simulation.now() + 550})
      simulation.network.partition(server.lastEndpoint)
      assert.deepEqual(await readAll(stream), ["timeout, may have run"])
      await simulation.sleep(100)
      assert.include(source, {made: 6, ended: 1})
    }),
  )
})

describe("a stream's handler slot", () => {
  it(
    "is given up after a second by default, so that subscriptions do not stop a service",
    simulated(async simulation => {
      const quiet = counter({pause: never})
      for (const [options, outcome] of [
        [{}, "ok"],
        [{concurrency: 100}, "timeout, may have run"],
      ] as const) {
        const dealer = await dealerOf(simulation, {"": quiet.generate, a: () => "ok"}, options)
        for (let i = 0; i < 150; i++) void readAll(dealer.stream(""))
        assert.equal(await outcomeOf(dealer.request("", {method: "a", timeout: 1500})), outcome)
      }
    }),
  )

  it(
    "comes back to it on a server that other clients keep full, as one does to its client's calls",
    simulated(async simulation => {
      const methods = {"": counter({size: 100_000}).generate, a: () => simulation.sleep(20, "ok")}
      const server = await service(simulation, methods, {concurrency: 10})
      const dealer = await clientOf(simulation, "Dealer", server)
      const stream = await stalled(dealer)
      const load = {isOver: false}
      const others = numbers(20).map(async () => {
        const other = simulation.connected("Dealer", server)
        while (!load.isOver) await other.request("", {method: "a"})
      })
      await simulation.sleep(200)
      assert.equal(await outcomeOf(dealer.request("", {method: "a", timeout: 500})), "ok")
      const end = simulation.now() + 2000
      for (let i = 0; i < 20; i++) await Promise.race([stream.next(), simulation.sleep(200)])
      load.isOver = true
      assert.isBelow(simulation.now(), end)
      await Promise.all(others)
    }),
  )
})

describe("a stalled reader", () => {
  for (const [size, most] of [
    [1, 1025],
    [64 * 1024, 5],
    [1024 ** 2, 2],
  ])
    it(
      `holds back only its own stream, at ${most} messages of ${size} bytes, and no handler slot`,
      simulated(async simulation => {
        const [endless, finite] = [counter({size}), counter({count: 10})]
        const methods = {"": endless.generate, finite: finite.generate, plain: () => "ok"}
        const dealer = await dealerOf(simulation, methods, {concurrency: 1})
        const stream = await stalled(dealer)
        await simulation.sleep(1000)
        assert.deepEqual(await readAll(dealer.stream("", {method: "finite"})), numbers(10))
        assert.equal(await outcomeOf(dealer.request("", {method: "plain"})), "ok")
        assert.isAtMost(endless.made, most)
        for (let i = 1; i < 3 * most; i++) assert.equal(Number((await stream.next()).value[0]), i)
      }),
    )

  it(
    "has its generator wait for a slot when it reads again, ahead of new requests",
    simulated(async simulation => {
      const source = counter({size: 1024 ** 2})
      const order = []
      const plain = async ([name]) => (
        await simulation.sleep(200),
        order.push([`${name}`, source.made]),
        ""
      )
      const dealer = await dealerOf(simulation, {"": source.generate, plain}, {concurrency: 1})
      const stream = await stalled(dealer)
      await simulation.sleep(200)
      const calls = ["a", "b"].map(name => dealer.request(name, {method: "plain"}))
      await simulation.sleep(10)
      await Promise.all([stream.next(), ...calls])
      assert.deepEqual(order, [
        ["a", 2],
        ["b", 3],
      ])
    }),
  )

  it(
    "fails the stream that passes maxPeerMemory, and no other",
    simulated(async simulation => {
      const source = counter({count: 3, size: 400_000})
      const dealer = await dealerOf(simulation, source.generate, {}, {maxPeerMemory: 1_000_000})
      const streams = []
      while (streams.length < 4) {
        streams.push(await stalled(dealer))
        await simulation.sleep(100)
      }
      const ends = []
      for (const stream of streams) ends.push((await readAll(stream)).at(-1).slice(0, 7))
      assert.deepEqual(tally(ends), {"2,\0\0\0\0\0": 3, ENOBUFS: 1})
    }),
  )
})

describe("streams that fill their connection", () => {
  it(
    "take turns, and leave room for plain calls",
    simulated(
      async simulation => {
        const methods = {
          "": counter({size: 30_000}).generate,
          plain: () => simulation.sleep(1, "ok"),
        }
        const dealer = await dealerOf(simulation, methods)
        const counts = numbers(20).map(() => 0)
        const read = async i => {
          for await (const frames of dealer.stream("")) counts[i] += frames.length / 2
        }
        for (const i of counts.keys()) read(i).catch(() => undefined)
        await simulation.sleep(1000)
        const calls = numbers(50).map(() => dealer.request("", {method: "plain", timeout: 200}))
        assert.deepEqual(tally(await Promise.all(calls.map(outcomeOf))), {ok: 50})
        assert.isAtLeast(Math.min(...counts), Math.max(...counts) / 2)
        dealer.close()
      },
      {delay: [2, 2]},
    ),
  )
})

describe("a running stream", () => {
  const ENDINGS = {
    "its server's drain": ({server}) => server.drain(),
    "its caller's drain": ({dealer}) => dealer.drain(),
    "an abort of serve": ({stop, serving}) => (stop.abort(), serving),
  }
  for (const [name, end] of Object.entries(ENDINGS))
    it(
      `is waited for by ${name}, with a reader that has stalled`,
      simulated(async simulation => {
        const [server, stop] = [await simulation.bound("Router"), new AbortController()]
        const serving = server.serve(counter({count: 5000}).generate, {signal: stop.signal})
        const dealer = await clientOf(simulation, "Dealer", server)
        const stream = await stalled(dealer)
        const ending = simulation.timed(end({server, dealer, stop, serving}))
        await simulation.sleep(5000)
        assert.deepEqual(await readAll(stream), numbers(5000).slice(1))
        const {ms, outcome} = await ending
        assert.deepEqual([ms > 5000, outcome], [true, undefined])
      }),
    )
})
