import {assert} from "chai"
import {MAX_BACKLOG_WAIT} from "../../src/core/backlog.js"
import {simulated} from "../simulator/simulate.js"
import {MiB} from "../support/sockets.js"

const LARGE = Buffer.alloc(MiB / 4)
const FAST = {buffer: MiB, delay: [0.01, 0.02] as [number, number]}

/** Sends in a loop, and returns how many ms that took. */
async function burst({now}, socket, count = 60) {
  const start = now()
  for (let i = 0; i < count; i++) await socket.send(LARGE)
  return now() - start
}

describe("a loop of large sends", () => {
  it(
    "keeps in step with a fast peer, and so queues little",
    simulated(async ({bound, connected}) => {
      const pull = await bound("Pull")
      const push = connected("Push", pull)
      await push.waitForPeers()
      const receiving = (async () => {
        for (let i = 0; i < 60; i++) await pull.receive()
      })()
      for (let sent = 1; sent <= 60; sent++) {
        await push.send(LARGE)
        assert.isBelow(sent - pull.stats.received, 20)
      }
      await receiving
    }, FAST),
  )

  it(
    "waits only briefly for a peer that has stopped reading, and then fills the queue",
    simulated(async simulation => {
      const pull = await simulation.bound("Pull", {receiveHighWaterMark: 1})
      const push = simulation.connected("Push", pull)
      await push.waitForPeers()
      assert.isBelow(await burst(simulation, push), 3 * MAX_BACKLOG_WAIT)
      for (let i = 0; i < 60; i++) await pull.receive()
    }, FAST),
  )

  it(
    "never waits for one of several peers, for a subscriber, or for a peer that is not there",
    simulated(async simulation => {
      const {bound, connected} = simulation
      const stalled = {receiveHighWaterMark: 1}
      const push = connected("Push", [await bound("Pull", stalled), await bound("Pull", stalled)])
      await push.waitForPeers(2)
      const publisher = await bound("XPublisher")
      connected("Subscriber", publisher, stalled).subscribe()
      await publisher.receive()
      for (const socket of [push, publisher, connected("Push", "sim://nobody")])
        assert.isBelow(await burst(simulation, socket), MAX_BACKLOG_WAIT)
    }, FAST),
  )

  it(
    "resolves a send that has been accepted, even if the socket closes meanwhile",
    simulated(async ({bound, connected}) => {
      const pull = await bound("Pull")
      const push = connected("Push", pull)
      await push.waitForPeers()
      const sends = Array.from({length: 20}, () => push.send(LARGE))
      push.close()
      await Promise.all(sends)
      for (let i = 0; i < 20; i++) assert.lengthOf((await pull.receive())[0], LARGE.length)
    }, FAST),
  )
})
