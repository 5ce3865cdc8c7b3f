import {assert} from "chai"
import {Pull, Push} from "../../src/index.js"
import {AS_CLIENT, AS_SERVER, bound, connected, nextEvent} from "../support/sockets.js"

describe("an event", () => {
  it("says why a peer cannot be reached, and still looks like zeromq.js's", async () => {
    const pull = await bound(Pull)
    const address = pull.lastEndpoint
    await pull.shutdown()
    const push = connected(Push, address)
    const [close, retry] = await Promise.all([
      nextEvent(push, "close"),
      nextEvent(push, "connect:retry"),
    ])
    for (const {error} of [close, retry]) {
      assert.equal(error.code, "ECONNREFUSED")
      assert.match(error.cause.message, /ECONNREFUSED 127.0.0.1/)
    }
    assert.deepEqual(close, {type: "close", address})
    assert.hasAllKeys(retry, ["type", "address", "interval"])
  })

  for (const [name, asServer, asClient] of [
    ["a list", {...AS_SERVER, curveAuthenticator: []}, AS_CLIENT],
    [
      "a throw",
      {...AS_SERVER, curveAuthenticator: () => Promise.reject(new Error("db down"))},
      AS_CLIENT,
    ],
    [
      "a timeout",
      {...AS_SERVER, handshakeInterval: 1000, curveAuthenticator: () => new Promise(() => {})},
      AS_CLIENT,
    ],
    ["no authenticator", {plainServer: true}, {plainUsername: "a", plainPassword: "b"}],
  ])
    it(`of a denial by ${name} gives the client's address, once`, async () => {
      const pull = await bound(Pull, asServer)
      const denial = nextEvent(pull, "handshake:error:auth")
      connected(Push, pull, asClient)
      const {cause} = (await denial).error
      const [, address] = /^[^(]*(?:\(1000 ms\) )?\(the client is at (.*)\)$/.exec(
        cause.message.replace(/key \S{40}/, ""),
      )
      assert.match(address, /^tcp:\/\/127.0.0.1:\d+$/)
      assert.notEqual(address, pull.lastEndpoint)
    })
})
