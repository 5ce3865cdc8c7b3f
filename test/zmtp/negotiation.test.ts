import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {ZmtpCodec} from "../../src/zmtp/zmtp-codec.js"
import {sizeLimits} from "../../src/zmtp/limits.js"
import {Output} from "../../src/zmtp/output.js"
import {End, mechanisms} from "../support/connections.js"
import {failureOf} from "../support/sockets.js"
import {bytes, command, frame, greeting, ready} from "../support/wire.js"

/** A client and a server that have had a greeting, and have nothing left to write. */
async function greeted(name, theirs = greeting(name)) {
  const ends = (await mechanisms(name)).map(mechanism => new End(mechanism))
  for (const end of ends) {
    end.feed(theirs)
    end.written()
  }
  return ends
}

describe("a negotiation", () => {
  it("keeps one early READY while it waits for a verdict, and no more", () => {
    const {codec} = new End(new NullMechanism(true))
    codec.receive(bytes(greeting(), ready("DEALER")))
    assert.throws(() => codec.receive(ready("DEALER")), /READY when nothing was expected/)
  })

  it("says so if the peer hangs up while it waits for a verdict", () => {
    const {codec} = new End(new NullMechanism(true))
    codec.receive(greeting())
    assert.match(codec.explainHangUp().message, /while it was being authenticated/)
  })

  it("pairs with any type where it is told to", () => {
    const end = new End(new NullMechanism(false), {skipsTypeCheck: true})
    end.feed(bytes(greeting(), ready("PUB")))
    assert.deepEqual(end.events, [["ready", "PUB"]])
  })

  it("gets no control characters of a socket type into an error", async () => {
    const [end] = await greeted("NULL")
    assert.throws(() => end.feed(ready("P\nB")), "the peer is P?B")
  })

  it("does not keep the routing id in the chunk that it was read in", () => {
    let routingId
    const settings = {
      socketType: "ROUTER",
      limits: sizeLimits(-1),
      mechanism: new NullMechanism(false),
    }
    const handler = {onReady: peer => ({routingId} = peer)}
    const chunk = bytes(greeting(), ready("DEALER", {Identity: "me"}))
    new ZmtpCodec(settings as any, new Output(), handler as any).receive(chunk)
    chunk.fill(0)
    assert.equal(String(routingId), "me")
  })

  it("lets only a server deny", async () => {
    const denial = command("ERROR", "\x03400")
    const [client, server] = await greeted("PLAIN")
    assert.include(await failureOf(() => client.feed(denial)), {status: 400})
    assert.include(await failureOf(() => server.feed(denial)), {code: "ERR_ZMTP_UNSPECIFIED"})
  })

  it("spells ERROR as libzmq does, only to libzmq and only under PLAIN", async () => {
    const usual = command("ERROR", "\x03400")
    for (const [name, padding, expected] of [
      ["PLAIN", 1, frame("^RROR\x03400", 4)],
      ["PLAIN", 0, usual],
      ["CURVE", 1, usual],
    ] as any) {
      const [, server] = await greeted(name, greeting(name).fill(padding, 8, 9))
      server.connection.deny(400)
      assert.deepEqual(server.written(), expected)
    }
  })

  it("blames two clients only for a HELLO in place of WELCOME", async () => {
    for (const [name, sent, pattern] of [
      ["PLAIN", "HELLO", /both sides are PLAIN clients$/],
      ["PLAIN", "READY", /WELCOME was expected$/],
      ["NULL", "HELLO", /READY was expected$/],
    ] as any) {
      const [client] = await greeted(name)
      assert.throws(() => client.feed(command(sent)), pattern)
    }
  })

  it("says so if it is its own verdict that it waits for", () => {
    const {codec, connection} = new End(new NullMechanism(true))
    codec.receive(greeting())
    assert.equal(connection.awaited(), "authentication")
  })
})
