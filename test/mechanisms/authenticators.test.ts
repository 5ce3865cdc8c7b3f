import {assert} from "chai"
import {Dealer, Router} from "../../src/index.js"
import {bound, connected, nextFailure, open} from "../support/sockets.js"

describe("an authenticator", () => {
  it("for CURVE cannot be an object that is no collection, or the bytes of a key", () => {
    for (const curveAuthenticator of [{}, Buffer.alloc(0), Buffer.alloc(32)])
      assert.throws(() => open(Router, {curveAuthenticator}), /a collection of public keys/)
  })

  it("for PLAIN gets no control characters of a username into its error", async () => {
    const server = await bound(Router, {plainServer: true, plainAuthenticator: () => false})
    connected(Dealer, server, {plainUsername: "a\nda", plainPassword: "-"})
    assert.include((await nextFailure(server)).error.cause.message, 'the user "a?da"')
  })
})
