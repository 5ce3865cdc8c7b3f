import {assert} from "chai"
import {curveKeyPair, Dealer, Router} from "../../../src/index.js"
import {aborted, heldHandler} from "../../support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  nextEvent,
  receiveText,
  SERVER,
  until,
} from "../../support/sockets.js"

describe("another key that takes the routing id of a client that has left", () => {
  async function deserted() {
    const [server, held] = [await bound(Router, AS_SERVER), heldHandler()]
    void server.serve(held.handler)
    const client = connected(Dealer, server, {...AS_CLIENT, routingId: "alice"})
    await client.send("question")
    const {call, answer} = await held.nth(1)
    await Promise.all([nextEvent(server, "disconnect"), client.shutdown()])
    const keys = {curveServerKey: SERVER.publicKey, curveSecretKey: curveKeyPair().secretKey}
    return {
      server,
      call,
      answer,
      usurp: () => connected(Dealer, server, {...keys, routingId: "alice"}),
    }
  }

  it("gets no answer that is given at the very moment of its arrival", async () => {
    // The verdict completes the handshake. Some microtasks later the serving loop looks into who has
    // come, and one of these answers falls in between.
    for (let microtasks = 0; microtasks < 20; microtasks++) {
      const {server, answer, usurp} = await deserted()
      const answerSoon = async () => {
        for (let i = 0; i < microtasks; i++) await undefined
        answer("secret")
      }
      server.curveAuthenticator = () => (void answerSoon(), true)
      const usurper = usurp()
      await until(() => server.stats.sent === 1)
      await server.waitForPeers()
      await server.send(["alice", "public"])
      assert.deepEqual([await receiveText(usurper), server.stats.dropped], [["public"], 1])
    }
  })

  it("aborts the handler's signal", async () => {
    const {call, usurp} = await deserted()
    usurp()
    assert.equal((await aborted(call.signal)).code, "EHOSTUNREACH")
  })
})
