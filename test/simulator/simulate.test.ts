import {assert} from "chai"
import {once} from "node:events"
import {AS_CLIENT, AS_SERVER, failureOf} from "../support/sockets.js"
import {simulate, simulated} from "./simulate.js"

describe("the simulator", () => {
  const trace = seed =>
    simulate(
      async ({bound, connected, now}) => {
        const server = await bound("Router", AS_SERVER)
        void server.serve(frames => frames)
        const client = connected("Dealer", server, AS_CLIENT)
        const times = []
        for (let i = 0; i < 20; i++) times.push(await client.request("x").then(now))
        return times
      },
      {seed},
    )

  it("gives one history for one seed, and another for another", async () => {
    assert.deepEqual(await trace(1), await trace(1))
    assert.notDeepEqual(await trace(1), await trace(2))
  })

  it("fails a scenario that waits for nothing", async () => {
    const stuck = simulate(({open}) => open("Pull").receive())
    assert.match((await failureOf(stuck)).message, /was stuck/)
  })

  async function joined({network}): Promise<any[]> {
    let server
    network.listen("sim://a", stream => (server = stream))
    return [await network.connect("sim://a"), server]
  }

  it(
    "holds a writer back when the buffers are full",
    simulated(async simulation => {
      const [client, server] = await joined(simulation)
      client.write(Buffer.alloc(1_000_000))
      await simulation.sleep(1000)
      assert.equal(client.writableLength, 1_000_000)
      let size = 0
      server.on("data", ({length}) => (size += length))
      await simulation.sleep(1000)
      assert.deepEqual([client.writableLength, size], [0, 1_000_000])
    }),
  )

  it(
    "answers data for a closed end with a reset, which discards what is unread",
    simulated(async simulation => {
      const [client, server] = await joined(simulation)
      client.write("unread")
      client.destroy()
      server.write("too late")
      assert.equal((await once(server, "error"))[0].code, "ECONNRESET")
      assert.isNull(server.read())
    }),
  )

  it(
    "lets nothing through a partition until it is healed",
    simulated(async simulation => {
      const [client, server] = await joined(simulation)
      simulation.network.partition("sim://a")
      client.write("late")
      void simulation.sleep(60_000).then(() => simulation.network.heal("sim://a"))
      assert.closeTo((await simulation.timed(once(server, "data"))).ms, 60_000, 1)
    }),
  )
})
