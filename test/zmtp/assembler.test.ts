import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {sizeLimits} from "../../src/zmtp/limits.js"
import {End, joinedEnds} from "../support/connections.js"
import {frame, greeting, longHeader} from "../support/wire.js"

async function limitedTo(limits) {
  return (await joinedEnds("NULL", {limits}))[0]
}

describe("the size limits", () => {
  it("count each frame's overhead against maxPeerMemory, from its header", async () => {
    const end = await limitedTo(sizeLimits(-1, undefined, 1000))
    end.feed(frame(Buffer.alloc(744)))
    assert.throws(() => end.feed(longHeader(0, 745)), /more than maxPeerMemory/)
  })

  it("keep a frame under the socket type's ceiling, whatever maxMessageSize is", async () => {
    const {connection} = await limitedTo(sizeLimits(5000, 1000))
    assert.equal(connection.largestFrame(false), 1000)
  })

  for (const [name, limits, inAnyMessage, next] of [
    ["a frame", sizeLimits(2000), 2000, 2000],
    ["a message", sizeLimits(-1, 3000), 3000, 2000],
    ["memory", sizeLimits(-1, undefined, 4000), 4000, 4000 - 1000 - 2 * 256],
  ] as any) {
    it(`tell a transport what the limit on ${name} leaves room for`, async () => {
      const end = await limitedTo(limits)
      end.feed(frame(Buffer.alloc(1000), 1))
      assert.equal(end.connection.largestFrame(false), inAnyMessage)
      assert.equal(end.connection.largestFrame(true), next)
    })
  }

  it("tell a transport to take no more than 64 KiB during the handshake", () => {
    const {codec, connection} = new End(new NullMechanism(false))
    assert.equal(connection.largestFrame(true), 65_536)
    codec.receive(greeting())
    assert.equal(connection.largestFrame(true), 65_536)
  })

  it("let a sealed PING through under any maxMessageSize, and no sealed message", async () => {
    const [client, server] = await joinedEnds("CURVE", {limits: sizeLimits(0)})
    client.connection.ping(0)
    server.feed(client.written())
    assert.deepEqual(server.events.at(-1), ["ping", 0, ""])
    client.connection.send([Buffer.alloc(1)])
    assert.throws(() => server.feed(client.written()), /the limit is 0/)
  })
})
