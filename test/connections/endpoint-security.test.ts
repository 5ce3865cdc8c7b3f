import {assert} from "chai"
import {Context, Dealer, Router} from "../../src/index.js"
import {watchSecrets} from "../support/secrets.js"
import {AS_CLIENT, AS_SERVER, bound, connected} from "../support/sockets.js"

describe("CURVE sockets that have shut down", () => {
  it("leave no cookie key, transient secret or session key behind", async () => {
    const secrets = await watchSecrets()
    // Only this thread's memory can be searched.
    const context = new Context({background: false})
    const server = await bound(Router, {...AS_SERVER, context})
    const client = connected(Dealer, server, {...AS_CLIENT, context})
    await client.waitForPeers()
    for (const keys of [secrets.drawn(), secrets.agreed()]) assert.include(keys, true)
    await Promise.all([client.shutdown(), server.shutdown()])
    assert.notInclude([...secrets.drawn(), ...secrets.agreed()], true)
  })
})
