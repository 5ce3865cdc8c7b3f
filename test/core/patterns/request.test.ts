import {assert} from "chai"
import {Request} from "../../../src/index.js"
import {MockPeer, sendAndSettle} from "../../support/mock-peer.js"
import {bound, drain, receiveText} from "../../support/sockets.js"
import {message} from "../../support/wire.js"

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
