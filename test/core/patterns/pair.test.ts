import {assert} from "chai"
import {Pair} from "../../../src/index.js"
import {bound, connected, drain, freshEndpoint, numbers, open} from "../../support/sockets.js"

describe("a Pair", () => {
  it("sends nothing to a second connect", async () => {
    const partner = await bound(Pair, {}, "inproc")
    const pair = connected(Pair, partner)
    pair.connect(freshEndpoint("ipc"))
    for (const number of numbers(4)) await pair.send(number)
    assert.deepEqual(await drain(partner), numbers(4))
  })

  it("is not writable once its partner has left", async () => {
    const pair = await bound(Pair, {}, "inproc")
    const partner = connected(Pair, pair)
    assert.isTrue(pair.writable)
    await partner.shutdown()
    assert.isFalse(pair.writable)
  })

  it("delivers what lingers for an old connect, though it has a new partner", async () => {
    const endpoint = freshEndpoint("ipc")
    const pair = connected(Pair, endpoint, {linger: -1})
    await pair.send("lingering")
    pair.disconnect(endpoint)
    pair.connect((await bound(Pair, {}, "inproc")).lastEndpoint)
    const old = open(Pair)
    await old.bind(endpoint)
    assert.equal(String(await old.receive()), "lingering")
  })
})
