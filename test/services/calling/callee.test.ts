import {assert} from "chai"
import {Dealer} from "../../../src/index.js"
import {mockServer} from "../../support/mock-peer.js"
import {causeOf} from "../../support/services.js"
import {connected} from "../../support/sockets.js"
import {bytes, command, message, metadata, named} from "../../support/wire.js"

describe("a reply that comes in one read with the handshake of a new connection", () => {
  /** Asks alice, who leaves. Then `user` is there, and answers. */
  async function answeredBy(user) {
    const server = await mockServer()
    const client = connected(Dealer, server, {
      routingId: "c",
      plainServer: true,
      plainAuthenticator: userId => ({userId}),
    })
    const logIn = async (name, ...more) => {
      const peer = await (await server.accept()).greet("PLAIN")
      peer.write(command("HELLO", named(name), named("password")))
      await peer.readFrame()
      peer.write(bytes(command("INITIATE", metadata({"Socket-Type": "ROUTER"})), ...more))
      return peer
    }
    const play = async () => {
      const alice = await logIn("alice")
      await alice.readFrame()
      const {body: id} = await alice.readFrame()
      alice.stream.destroy()
      await logIn(user, message(id, "", "answer"))
    }
    const [reply] = await Promise.all([client.request("question"), play()])
    return String(reply)
  }

  it("is taken from the party that was asked", async () => {
    assert.equal(await answeredBy("alice"), "answer")
  })

  it("is not taken from another, though it has the request's id", async () => {
    assert.match(await causeOf(answeredBy("eve")), /connection was lost/)
  })
})
