import {assert} from "chai"
import {Publisher, Pull, Push} from "../../src/index.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  CLIENT,
  connected,
  open,
  until,
} from "../support/sockets.js"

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

  it("gives no warning when events are observed, and does not reset the back-off", async () => {
    const warnings = captureWarnings()
    const client = open(Push, {reconnectInterval: 1, reconnectMaxInterval: 100})
    const intervals = []
    client.events.on("connect:retry", ({interval}) => intervals.push(interval))
    client.connect((await bound(Pull, AS_SERVER)).lastEndpoint)
    await until(() => intervals.length >= 4)
    assert.deepEqual([intervals.slice(0, 4), warnings], [[1, 2, 4, 8], []])
  })
})
