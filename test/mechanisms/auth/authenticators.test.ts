import {assert} from "chai"
import {Context, Dealer, Pull, Push, Reply, Router} from "../../../src/index.js"
import {AS_SERVER, bound, CLIENT, connected, nextFailure, open} from "../../support/sockets.js"

describe("an iterator as curveAuthenticator", () => {
  it("is refused, with the cure", () => {
    const users = new Map([[CLIENT.publicKey, "ada"]])
    const make = () => open(Pull, {...AS_SERVER, curveAuthenticator: users.keys()})
    assert.throws(make, TypeError, /a Set, or a function/)
  })
})

describe("credentials that are not UTF-8", () => {
  for (const option of ["plainUsername", "plainPassword"])
    it(`are denied without asking the authenticator: ${option}`, async () => {
      const asked = []
      const plainAuthenticator = (...credentials) => asked.push(credentials.slice(0, 2)) > 0
      const pull = await bound(Pull, {plainServer: true, plainAuthenticator})
      const valid = {plainUsername: "\ufeffadä", plainPassword: "\ufffd\ufffd"}
      const stranger = connected(Push, pull, {...valid, [option]: Buffer.of(0xfe, 0xff)})
      assert.equal((await nextFailure(stranger)).error.status, 400)
      await connected(Push, pull, valid).waitForPeers()
      assert.deepEqual(asked, [Object.values(valid)])
    })

  it("stay distinct as the user ids of a ZAP handler", async () => {
    const context = new Context()
    const handler = open(Reply, {context})
    await handler.bind("inproc://zeromq.zap.01")
    const pull = await bound(Pull, {context, zapDomain: "test"})
    for (const userId of [Buffer.of(0xfe), Buffer.of(0xff), Buffer.from("\ufffd")]) {
      connected(Push, pull)
      const [, id] = await handler.receive()
      await handler.send(["1.0", id, "200", "", userId, ""])
    }
    await pull.waitForPeers(3)
    assert.sameMembers(
      pull.peers.map(peer => peer.userId),
      ["\udcfe", "\udcff", "\ufffd"],
    )
  })
})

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
