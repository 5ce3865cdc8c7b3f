import {assert} from "chai"
import {Publisher, Pull, Push} from "../../src/index.js"
import {assertTimes, INSTANT} from "../simulator/raw-peer.js"
import {simulated} from "../simulator/simulate.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  CLIENT,
  connected,
  nextEvent,
  until,
} from "../support/sockets.js"

const BACK_OFF = {reconnectInterval: 100, reconnectMaxInterval: 1000}

/** The first `count` waits of a new Push: as its events announce them, and as the network sees them. */
async function retriesOf({connected, network: {dials}, until}, to, options, count) {
  const client = connected("Push", to, options)
  const announced = []
  client.events.on("connect:retry", ({interval}) => announced.push(interval))
  await until(() => dials.length > count)
  const waited = dials.slice(1).map(({at}, i) => at - dials[i].at)
  return {client, announced: announced.slice(0, count), waited}
}

describe("a failed handshake", () => {
  for (const [what, Server, asServer, asClient, pattern] of [
    ["another mechanism", Pull, AS_SERVER, {}, /peer uses the CURVE mechanism/],
    [
      "a wrong server key",
      Pull,
      AS_SERVER,
      {curveServerKey: CLIENT.publicKey},
      /curveServerKey is probably the wrong key/,
    ],
    ["a denied key", Pull, {...AS_SERVER, curveAuthenticator: []}, AS_CLIENT, /denied our key/],
    ["socket types that do not pair", Publisher, {}, {}, /types do not pair: the peer is PUB/],
    [
      "socket types that do not pair under CURVE",
      Publisher,
      AS_SERVER,
      AS_CLIENT,
      /types do not pair/,
    ],
  ] as any) {
    it(`explains ${what} in a warning, and in a later timeout`, async () => {
      const warnings = captureWarnings()
      const server = await bound(Server, asServer)
      const client = connected(Push, server, {
        ...asClient,
        immediate: true,
        sendTimeout: 0,
        reconnectInterval: 1,
      })
      await until(
        () =>
          warnings.length > 0 && (client.stats.handshakeFailures > 2 || what === "a denied key"),
      )
      assert.lengthOf(warnings, 1)
      assert.match(warnings[0].message, pattern)
      assert.include(warnings[0].message, server.lastEndpoint)
      assert.match((await assertCode(client.send("x"), "EAGAIN")).cause.message, pattern)
    })
  }

  it(
    "gives no warning when events are observed, and does not reset the back-off",
    simulated(async simulation => {
      const server = await simulation.bound("Pull", AS_SERVER)
      const {announced, waited} = await retriesOf(simulation, server, BACK_OFF, 4)
      assert.deepEqual([announced, simulation.warnings], [[100, 200, 400, 800], []])
      assertTimes(waited, announced)
    }, INSTANT),
  )
})

describe("reconnecting", () => {
  it(
    "doubles its wait up to reconnectMaxInterval",
    simulated(async simulation => {
      const {announced, waited} = await retriesOf(simulation, "sim://nobody", BACK_OFF, 6)
      assert.deepEqual(announced, [100, 200, 400, 800, 1000, 1000])
      assertTimes(waited, announced)
    }, INSTANT),
  )

  it(
    "waits between one reconnectInterval and two if there is no maximum",
    simulated(async simulation => {
      const {announced, waited} = await retriesOf(
        simulation,
        "sim://nobody",
        {reconnectInterval: 100},
        50,
      )
      assert.isTrue(announced.every(interval => interval >= 100 && interval < 200))
      assert.isAbove(new Set(announced).size, 25)
      assertTimes(waited, announced)
    }, INSTANT),
  )

  it(
    "starts from reconnectInterval again after a handshake",
    simulated(async simulation => {
      const {client} = await retriesOf(simulation, "sim://late", BACK_OFF, 4)
      const server = await simulation.bound("Pull", {}, "sim://late")
      await client.waitForPeers()
      server.close()
      assert.equal((await nextEvent(client, "connect:retry")).interval, 100)
    }, INSTANT),
  )
})
