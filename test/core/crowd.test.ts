import {assert} from "chai"
import {SHARE} from "../../src/core/crowd.js"
import {simulated} from "../simulator/simulate.js"

const [PEERS, EACH] = [100, 400]

/** A Pull whose program is slower than its peers. Each sends its messages in one burst. */
async function crowd({bound, connected}) {
  const pull = await bound("Pull")
  const pushes = Array.from({length: PEERS}, () => connected("Push", pull))
  await pull.waitForPeers(PEERS)
  await Promise.all(pushes.map(push => push.waitForPeers()))
  const send = (count: number, from = 0) => {
    for (const [peer, push] of pushes.entries())
      for (let i = from; i < from + count; i++) void push.send(`${peer} ${i}`)
  }
  return {pull, pushes, send}
}

describe("a socket with a crowd of peers", () => {
  it(
    "leaves most of their messages as bytes while its program is behind",
    simulated(async simulation => {
      const {pull, send} = await crowd(simulation)
      send(10)
      await simulation.sleep(10)
      send(EACH, 10)
      for (let i = 0; i < 500; i++) await pull.receive().then(() => simulation.block(0.5))
      pull.close()
      assert.isAtMost(pull.stats.dropped, PEERS * SHARE)
    }),
  )

  it(
    "delivers them all, in order and in turns",
    simulated(async simulation => {
      const {pull, send} = await crowd(simulation)
      send(10)
      await simulation.sleep(10)
      send(EACH - 10, 10)
      const counts = Array(PEERS).fill(0)
      for (let i = 0; i < PEERS * EACH; i++) {
        const [peer, number] = String(await pull.receive())
          .split(" ")
          .map(Number)
        assert.equal(number, counts[peer]++)
        if (i === (PEERS * EACH) / 2) assert.isAbove(Math.min(...counts), EACH / 4)
        simulation.block(0.02)
      }
    }),
  )

  it(
    "loses none of those bytes when the connections are reset",
    simulated(async simulation => {
      const {pull, send} = await crowd(simulation)
      send(10)
      await simulation.sleep(10)
      send(EACH - 10, 10)
      for (let i = 0; i < 500; i++) await pull.receive().then(() => simulation.block(0.5))
      simulation.network.cut(pull.lastEndpoint)
      for (let i = 500; i < PEERS * EACH; i++)
        await pull.receive().then(() => simulation.block(i < 3000 ? 0.5 : 0))
      assert.equal(pull.stats.received, PEERS * EACH)
    }),
  )

  it(
    "reads on when its program stops receiving",
    simulated(async simulation => {
      const {pull, pushes, send} = await crowd(simulation)
      send(10)
      await simulation.sleep(10)
      send(EACH - 10, 10)
      for (let i = 0; i < 500; i++) await pull.receive().then(() => simulation.block(0.5))
      await Promise.all(pushes.map(push => push.shutdown()))
      pull.close()
      assert.equal(pull.stats.dropped, PEERS * EACH - 500)
    }),
  )

  it(
    "reads each up to the high-water mark while its program is not receiving",
    simulated(async simulation => {
      const {pull, pushes, send} = await crowd(simulation)
      send(EACH)
      await Promise.all(pushes.map(push => push.shutdown()))
      pull.close()
      assert.equal(pull.stats.dropped, PEERS * EACH)
    }),
  )
})
