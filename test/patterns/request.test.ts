import {assert} from "chai"
import {Request, Router} from "../../src/index.js"
import {MockPeer, sendAndSettle} from "../support/mock-peer.js"
import {bound, connected, drain, failureOf, receiveText} from "../support/sockets.js"
import {message} from "../support/wire.js"

/** A Request with a question out, and the peer that has it. */
async function asking(options = {}) {
  const client = await bound(Request, options)
  const asked = await MockPeer.join(client, "ROUTER")
  await client.send("question")
  return {client, asked}
}

describe("a Request", () => {
  it("takes a reply only from the peer that it asked", async () => {
    const {client, asked} = await asking()
    await sendAndSettle(await MockPeer.join(client, "ROUTER"), message("", "forged"))
    asked.write(message("", "genuine"))
    assert.deepEqual([await receiveText(client), client.stats.dropped], [["genuine"], 1])
  })

  it("takes one reply, and does not keep a second for the next request", async () => {
    const {client, asked} = await asking()
    await sendAndSettle(asked, message("", "first"), message("", "second"))
    assert.deepEqual([client.stats.dropped, await drain(client)], [1, ["first"]])
  })

  it("drops a reply that has no delimiter or no body", async () => {
    const {client, asked} = await asking()
    asked.write(message("no", "delimiter"), message(""), message("", "whole"))
    assert.deepEqual([await receiveText(client), client.stats.dropped], [["whole"], 2])
  })

  it("drops an unread reply when it is relaxed and asks again", async () => {
    const {client, asked} = await asking({relaxed: true})
    await sendAndSettle(asked, message("", "stale"))
    assert.isTrue(client.stats.dropped === 0 && client.readable)
    await client.send("another")
    asked.write(message("", "fresh"))
    assert.deepEqual(await receiveText(client), ["fresh"])
  })
})

describe("a Request that gives up on a request", () => {
  /** Says how the second request reaches the server. */
  async function askTwice(options, {answersFirst = false, transport = "tcp"} = {}) {
    const server = await bound(Router, {}, transport)
    const client = connected(Request, server, options)
    const stop = new AbortController()
    const abandoned = failureOf(client.request("first", stop))
    const first = await server.receiveFrom()
    if (answersFirst) void server.send(first.frames)
    stop.abort()
    await abandoned
    assert.isFalse(client.readable)
    const call = client.request("second")
    const second = await server.receiveFrom()
    await server.send(second.frames)
    assert.equal(await call, "second")
    return {isSameConnection: first.peer === second.peer, hasId: second.frames.length === 4}
  }

  it("keeps its connection and uses request ids if its routing id would bring the reply back", async () => {
    assert.deepEqual(await askTwice({routingId: "c"}), {isSameConnection: true, hasId: true})
  })

  it("keeps its connection if the request had an id", async () => {
    assert.deepEqual(await askTwice({correlate: true}), {isSameConnection: true, hasId: true})
  })

  it("only drops the reply if that has come already", async () => {
    assert.deepEqual(await askTwice({}, {answersFirst: true, transport: "inproc"}), {
      isSameConnection: true,
      hasId: false,
    })
  })
})
