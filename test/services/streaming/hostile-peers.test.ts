import {assert} from "chai"
import fc from "fast-check"
import {joinedPeer} from "../../simulator/raw-peer.js"
import {clientOf, counter, outcomeOf, readAll, service, tally} from "../../simulator/services.js"
import {simulate, simulated, type Simulation} from "../../simulator/simulate.js"
import {callMessage, cancelFrame, creditFrame, drainFrame, endFrame} from "../../support/calls.js"
import {errorFrame, helloFrame, idOf, itemFrame, kindOf} from "../../support/calls.js"
import {NOT_RUN, requestFrame} from "../../support/calls.js"
import {damagedCallFrames} from "../../support/damaged-calls.js"
import {runs} from "../../support/fuzz.js"
import {heldHandler} from "../../support/services.js"
import {numbers} from "../../support/sockets.js"
import {bytes} from "../../support/wire.js"

const framesOf = (peer, kind) =>
  peer
    .frames()
    .map(({body}) => body)
    .filter(frame => kindOf(frame) === kind)

const messages = (...frames) => bytes(...frames.map(frame => callMessage(frame, "x")))

describe("a hostile client of a streaming service", () => {
  it(
    "gets exactly as much as it has given credit for, in messages and in bytes",
    simulated(async simulation => {
      const server = await service(simulation, counter().generate)
      const peer = await joinedPeer(simulation, server, "DEALER")
      const itemsAfter = async frame => {
        peer.write(messages(frame))
        await simulation.sleep(10)
        return framesOf(peer, "item").length
      }
      assert.equal(await itemsAfter(requestFrame(1, {credit: [2, 1000]})), 2)
      assert.equal(await itemsAfter(creditFrame(1, 100, 0)), 4)
      assert.equal(await itemsAfter(creditFrame(1, 0, 29)), 5)
      assert.deepEqual(framesOf(peer, "item").at(-1), itemFrame(1, 4))
    }),
  )

  it(
    "gets no end for a stream that its source has ended because the time was up",
    simulated(async simulation => {
      const server = await service(simulation, (_, {signal}) => {
        const next = () => new Promise(resolve => (signal.onabort = () => resolve({done: true})))
        signal.onabort = () => undefined
        return {[Symbol.asyncIterator]: () => ({next})}
      })
      const peer = await joinedPeer(simulation, server, "DEALER")
      peer.write(messages(requestFrame(1, {credit: [9, 9999], time: 50})))
      await simulation.sleep(100)
      assert.deepEqual([server.stats.received, framesOf(peer, "end")], [1, []])
    }),
  )

  it(
    "that gives endless credit and does not read, stops its generator and holds no slot",
    simulated(async simulation => {
      const source = counter({size: 10_000})
      const server = await service(
        simulation,
        {"": source.generate, a: () => "ok"},
        {concurrency: 1},
      )
      const peer = await joinedPeer(simulation, server, "DEALER")
      peer.stopReading()
      peer.write(messages(requestFrame(1, {credit: [2 ** 32 - 1, 2 ** 32 - 1]})))
      await simulation.sleep(1000)
      assert.isBelow(source.made, 100)
      const dealer = simulation.connected("Dealer", server)
      assert.equal(await outcomeOf(dealer.request("", {method: "a", timeout: 100})), "ok")
    }),
  )

  it(
    "has 1,000 streams at most, which all end with it, even if they share an id",
    simulated(async simulation => {
      const source = counter()
      const server = await service(simulation, source.generate)
      const peer = await joinedPeer(simulation, server, "DEALER")
      for (let batch = 0; batch < 11; batch++) {
        peer.write(messages(...numbers(100).map(() => requestFrame(1, {credit: [1, 1]}))))
        await simulation.sleep(10)
      }
      assert.equal(source.started, 1000)
      assert.deepEqual(framesOf(peer, "error"), Array(100).fill(errorFrame(1, NOT_RUN + 2)))
      peer.end()
      await simulation.until(() => source.ended === 1000)
    }),
  )

  const BREACHES = {
    "without credit": numbers(1100).map(count => itemFrame(1, Number(count))),
    "with a gap": [itemFrame(1, 0), itemFrame(1, 2)],
    "that ends short": [itemFrame(1, 0), endFrame(1, 2)],
  }
  for (const [name, frames] of Object.entries(BREACHES))
    it(
      `fails only its own body, with one ${name}`,
      simulated(async simulation => {
        const {handler, nth} = heldHandler()
        const peer = await joinedPeer(simulation, await service(simulation, handler), "DEALER")
        peer.write(messages(requestFrame(1, {body: true}), requestFrame(2, {body: true})))
        const bodies = [await nth(1), await nth(2)].map(({call}) =>
          call.body[Symbol.asyncIterator](),
        )
        const firsts = bodies.map(body => body.next())
        peer.write(messages(...frames, itemFrame(2, 0), endFrame(2, 1)))
        await Promise.all([...firsts, simulation.sleep(100)])
        const [broken, whole] = await Promise.all(bodies.map(readAll))
        assert.deepEqual([broken.at(-1), broken.length <= 1024, whole], ["EPROTO", true, []])
      }),
    )

  it(
    "cannot feed, end, credit or cancel another's call",
    simulated(async simulation => {
      const server = await service(simulation, (_, {body}) => body)
      const [victim, other] = await Promise.all(
        [0, 1].map(() => joinedPeer(simulation, server, "DEALER")),
      )
      victim.write(messages(requestFrame(1, {body: true, credit: [1, 9999]})))
      other.write(messages(requestFrame(2, {body: true, credit: [1, 9999]})))
      await simulation.sleep(10)
      other.write(messages(itemFrame(1, 0), endFrame(1, 0), creditFrame(1, 9, 9), cancelFrame(1)))
      await simulation.sleep(10)
      victim.write(bytes(callMessage(itemFrame(1, 0), "mine"), messages(itemFrame(1, 1))))
      await simulation.sleep(10)
      assert.lengthOf(framesOf(victim, "item"), 1)
      assert.equal(String(victim.frames().at(-1).body), "mine")
    }),
  )

  it("harms no other call with any call frames", () =>
    fc.assert(
      fc.asyncProperty(fc.array(damagedCallFrames, {minLength: 40, maxLength: 40}), frames =>
        simulate(async simulation => {
          const slow = counter({count: 5, pause: () => simulation.sleep(5)})
          const handler = ([what], {body}) => (String(what) === "slow" ? slow.generate() : body)
          const server = await service(simulation, handler, {onError() {}})
          const peer = await joinedPeer(simulation, server, "DEALER")
          const dealer = await clientOf(simulation, "Dealer", server)
          peer.write(callMessage(requestFrame(99, {credit: [9, 9999]}), "slow"))
          const stream = readAll(dealer.stream("slow"))
          for (const frame of frames) await simulation.sleep(0.5, peer.write(messages(frame)))
          assert.deepEqual(await stream, numbers(5))
          await simulation.sleep(10)
          assert.deepInclude(framesOf(peer, "end"), endFrame(99, 5))
          assert.isEmpty(simulation.warnings)
        }),
      ),
      runs(25),
    ))
})

describe("a hostile server", () => {
  /** It answers each request with the frames that `script` makes for its id, and records the rest. */
  async function scripted(simulation: Simulation, script) {
    const server = await simulation.bound("Router")
    const heard = []
    void server.consume(async ([who, frame]) => {
      if (kindOf(frame) !== "request") return heard.push(kindOf(frame))
      for (const answer of script(idOf(frame), frame)) await server.send([who, answer, "", "x"])
    })
    return {dealer: await clientOf(simulation, "Dealer", server), heard}
  }
  const hello = helloFrame(0, 100, 100_000)

  const BREACHES = {
    "skips a message": id => [hello, itemFrame(id, 0), itemFrame(id, 2)],
    "ends short": id => [hello, itemFrame(id, 0), endFrame(id, 2)],
    "replies in the middle": (id, request) => [hello, itemFrame(id, 0), request],
    "calls it not run": id => [hello, itemFrame(id, 0), errorFrame(id, NOT_RUN + 11)],
  }
  for (const [name, script] of Object.entries(BREACHES))
    it(
      `fails a stream if it ${name}`,
      simulated(async simulation => {
        const {dealer} = await scripted(simulation, script)
        const outcome = await readAll(dealer.stream("", {retries: 1}))
        assert.deepEqual(outcome, ["x", "connection-lost, may have run"])
      }),
    )

  it(
    "cannot make a stalled reader hold more than its credit",
    simulated(async simulation => {
      const flood = id => [
        hello,
        ...numbers(1000).flatMap(i => [0, 1].map(k => itemFrame(id, 2 * Number(i) + k))),
      ]
      const {dealer, heard} = await scripted(simulation, flood)
      const stream = dealer.stream("")
      await stream.next()
      await simulation.sleep(1000)
      assert.deepEqual(tally(await readAll(stream)), {x: 1020, "connection-lost, may have run": 1})
      assert.deepEqual(heard, ["cancel"])
    }),
  )

  it(
    "that has not said hello gets no body, and no other kind of frame",
    simulated(async simulation => {
      const script = id => [drainFrame(1), creditFrame(id + 1, 9, 9), creditFrame(id, 9, 9999)]
      const {dealer, heard} = await scripted(simulation, script)
      assert.equal(await outcomeOf(dealer.request("", {body: ["a"]})), "unsupported, may have run")
      await simulation.sleep(10)
      assert.deepEqual([heard, dealer.peers[0].draining], [[], false])
    }),
  )

  it(
    "cannot keep a call going round by calling itself draining",
    simulated(async simulation => {
      const {dealer} = await scripted(simulation, id => [hello, errorFrame(id, NOT_RUN + 4)])
      assert.equal(await outcomeOf(dealer.request("")), "overloaded, not run")
    }),
  )

  it("harms no call to another server with any call frames", () =>
    fc.assert(
      fc.asyncProperty(fc.array(damagedCallFrames, {minLength: 30, maxLength: 30}), frames =>
        simulate(async simulation => {
          // Their small ids become those of the calls around the one that it has been given.
          const aimed = id =>
            frames.map(frame => {
              const copy = Buffer.from(frame)
              if (copy.length >= 15) copy.writeUIntBE(id - 2 + (copy[14] % 4), 9, 6)
              return copy
            })
          const {dealer} = await scripted(simulation, aimed)
          const slow = counter({count: 5, pause: () => simulation.sleep(5)})
          dealer.connect((await service(simulation, slow.generate)).lastEndpoint)
          await dealer.waitForPeers(2)
          const hostile = readAll(dealer.stream("", {body: counter().generate(), timeout: 50}))
          assert.deepEqual(await readAll(dealer.stream("")), numbers(5))
          await hostile
        }),
      ),
      runs(25),
    ))
})
