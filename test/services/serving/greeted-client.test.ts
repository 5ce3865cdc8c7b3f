import {assert} from "chai"
import {joinedPeer} from "../../simulator/raw-peer.js"
import {clientOf, fails, never, outcomeOf, service, tally} from "../../simulator/services.js"
import {simulated} from "../../simulator/simulate.js"
import {
  callFrame,
  callMessage,
  cancelFrame,
  errorFrame,
  helloFrame,
  NOT_RUN,
} from "../../support/calls.js"
import {idOf, kindOf, requestFrame} from "../../support/calls.js"
import {heldHandler} from "../../support/services.js"
import {numbers} from "../../support/sockets.js"
import {bytes, command, message} from "../../support/wire.js"

const callFrames = peer =>
  peer
    .frames()
    .map(({body}) => body)
    .filter(kindOf)
const requests = (count, options?) =>
  bytes(...numbers(count).map(i => callMessage(requestFrame(Number(i) + 1, options), i)))

describe("a server's hello", () => {
  async function firstAnswers(simulation, request) {
    const server = await service(simulation, () => "ok", {}, {receiveHighWaterMark: 10})
    const peer = await joinedPeer(simulation, server, "DEALER")
    peer.write(request)
    await simulation.sleep(10)
    return callFrames(peer)
  }

  it(
    "comes before the reply to a request that asks for it, and offers half of the queue",
    simulated(async simulation => {
      const expected = [helloFrame(0, 5, 16 * 1024 ** 2), requestFrame(1)]
      assert.deepEqual(await firstAnswers(simulation, requests(1)), expected)
    }),
  )

  it(
    "is not sent unasked, or through a broker",
    simulated(async simulation => {
      const brokered = message("client", requestFrame(1), "", "a")
      for (const request of [requests(1, {greet: false}), brokered])
        assert.deepEqual((await firstAnswers(simulation, request)).map(kindOf), ["request"])
    }),
  )

  it(
    "has a caller hold back what there is no room for, at no cost in order or retries",
    simulated(async simulation => {
      const started = []
      const handler = ([body]) => (started.push(String(body)), simulation.sleep(1, body))
      const server = await service(
        simulation,
        handler,
        {concurrency: 1},
        {receiveHighWaterMark: 10},
      )
      const dealer = simulation.connected("Dealer", server)
      const replies = await Promise.all(numbers(300).map(body => outcomeOf(dealer.request(body))))
      assert.deepEqual([replies, started], [numbers(300), numbers(300)])
      assert.include(dealer.stats, {sent: 300, dropped: 0})
    }),
  )

  it(
    "refuses no call for the plain messages and cancelled calls that are queued before it",
    simulated(async simulation => {
      const handler = ([body]) => simulation.sleep(50, String(body) === "plain" ? undefined : body)
      const server = await service(
        simulation,
        handler,
        {concurrency: 1},
        {receiveHighWaterMark: 10},
      )
      const dealer = simulation.connected("Dealer", server)
      await dealer.request("greet me")
      for (let i = 0; i < 4; i++) await dealer.send("plain")
      await Promise.all(numbers(4).map(body => outcomeOf(dealer.request(body, {timeout: 10}))))
      assert.equal(await outcomeOf(dealer.request("wanted")), "wanted")
    }),
  )

  it(
    "lets a request that is larger than the window pass a running call",
    simulated(async simulation => {
      const handler = ([body]) => (String(body) === "poll" ? never() : "ok")
      const server = await service(simulation, handler, {}, {maxPeerMemory: 1_000_000})
      const dealer = simulation.connected("Dealer", server)
      await dealer.request("greet me")
      void outcomeOf(dealer.request("poll"))
      assert.equal(await outcomeOf(dealer.request(Buffer.alloc(600_000), {timeout: 1000})), "ok")
    }),
  )

  it(
    "is withdrawn in order when serve stops, so that the next serve is asked for one",
    simulated(
      async simulation => {
        const server = await simulation.bound("Router", {receiveHighWaterMark: 8})
        const stop = new AbortController()
        let count = 0
        const large = () => (++count === 5 && stop.abort(), Buffer.alloc(100_000))
        const first = server.serve(large, {signal: stop.signal})
        const dealer = simulation.connected("Dealer", server)
        await dealer.request("greet me")
        const calls = Promise.all(numbers(4).map(body => dealer.request(body)))
        await first
        void server.serve(([body]) => (String(body) === "poll" ? never() : "ok"))
        await calls
        for (let i = 0; i < 6; i++) void outcomeOf(dealer.request("poll"))
        assert.equal(await outcomeOf(dealer.request("quick", {timeout: 1000})), "ok")
      },
      {buffer: 8192},
    ),
  )

  it(
    "has what is past the window handed back unrun, so that the connection is always read",
    simulated(async simulation => {
      const server = await service(simulation, never, {concurrency: 1}, {receiveHighWaterMark: 10})
      const peer = await joinedPeer(simulation, server, "DEALER")
      peer.write(bytes(requests(100), command("PING", [0, 0])))
      await simulation.sleep(100)
      const refusals = callFrames(peer).filter(frame => kindOf(frame) === "error")
      assert.deepEqual(refusals.at(-1), errorFrame(100, NOT_RUN + 3))
      assert.isAtLeast(refusals.length, 94)
      assert.equal(server.stats.received, 1)
      assert.isTrue(peer.frames().some(({body}) => body.includes("PONG")))
    }),
  )
})

describe("a hostile peer that speaks calls", () => {
  it(
    "cannot cancel another's call, or one that it has passed on as a broker",
    simulated(async simulation => {
      const {handler, calls} = heldHandler()
      const server = await service(simulation, handler)
      const [honest, hostile] = [
        await joinedPeer(simulation, server, "DEALER"),
        await joinedPeer(simulation, server, "DEALER"),
      ]
      honest.write(bytes(callMessage(requestFrame(7)), message("client", requestFrame(8), "", "")))
      await simulation.sleep(10)
      hostile.write(bytes(requests(1), callMessage(cancelFrame(7))))
      honest.write(bytes(callMessage(cancelFrame(8)), message("client", cancelFrame(7), "", "")))
      await simulation.sleep(10)
      const aborts = () => calls.map(({call}) => call.signal.aborted)
      assert.deepEqual(aborts(), [false, false, false])
      honest.write(callMessage(cancelFrame(7)))
      await simulation.sleep(10)
      assert.deepEqual(aborts(), [true, false, false])
    }),
  )

  it(
    "cannot answer or fail a call that went to another",
    simulated(async simulation => {
      const dealer = await simulation.bound("Dealer")
      const honest = await joinedPeer(simulation, dealer, "ROUTER")
      const call = outcomeOf(dealer.request("a"))
      await simulation.sleep(10)
      const [frame] = callFrames(honest)
      const hostile = await joinedPeer(simulation, dealer, "ROUTER")
      hostile.write(
        bytes(callMessage(frame, "forged"), callMessage(errorFrame(idOf(frame), 0, "NO"))),
      )
      await simulation.sleep(10)
      honest.write(callMessage(frame, "genuine"))
      assert.equal(await call, "genuine")
    }),
  )

  it(
    "has frames of unknown kinds, and those of the wrong side, ignored",
    simulated(async simulation => {
      const server = await service(simulation, () => "ok")
      const peer = await joinedPeer(simulation, server, "DEALER")
      const strays = [callFrame(99, 1), callFrame(1, 1), errorFrame(1, 0), helloFrame(1, 0, 0)]
      peer.write(
        bytes(...strays.map(frame => callMessage(frame, "a")), requests(1, {greet: false})),
      )
      await simulation.sleep(10)
      assert.deepEqual([server.stats.received, callFrames(peer).length], [1, 1])
    }),
  )

  it(
    "gets no more handlers while it does not read its failures, and holds up nobody",
    simulated(
      async simulation => {
        const handler = ([body]) => (String(body) === "fine" ? "ok" : fails())
        const server = await service(
          simulation,
          handler,
          {onError: () => undefined},
          {sendHighWaterMark: 10},
        )
        const peer = await joinedPeer(simulation, server, "DEALER")
        peer.stopReading()
        peer.write(requests(20_000, {greet: false}))
        await simulation.sleep(1000)
        assert.isBelow(server.stats.received, 10_000)
        assert.equal(await simulation.connected("Dealer", server).request("fine"), "ok")
      },
      {buffer: 8192},
    ),
  )

  it(
    "cannot make a caller spin by handing every request back",
    simulated(async simulation => {
      const server = await simulation.bound("Router")
      void server.consume(([who, frame]) =>
        server.send([who, errorFrame(idOf(frame), NOT_RUN + 3), "", ""]),
      )
      const dealer = await clientOf(simulation, "Dealer", server)
      const outcomes = await Promise.all(
        numbers(3).map(() => outcomeOf(dealer.request("a", {timeout: 1000}))),
      )
      assert.deepEqual([tally(outcomes), server.stats.received], [{"overloaded, not run": 3}, 3])
    }),
  )
})
