import {assert} from "chai"
import {once} from "node:events"
import {Readable} from "node:stream"
import {Pull, Push} from "../../../src/index.js"
import {aFewTurns} from "../../support/services.js"
import {bound, connected, drain, freshEndpoint, open} from "../../support/sockets.js"

describe("an iterator that is left while it waits", () => {
  it("ends, and takes no further message", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const iterator = pull[Symbol.asyncIterator]()
    const [waiting, other] = [[iterator.next(), iterator.next()], pull.receive()]
    await iterator.return()
    const push = connected(Push, pull)
    for (const text of ["one", "two"]) await push.send(text)
    for (const result of [...waiting, iterator.next()]) assert.isTrue((await result).done)
    assert.deepEqual([String(await other), await drain(pull)], ["one", ["two"]])
  })

  it("takes none for a stream that has been destroyed", async () => {
    const pull = await bound(Pull, {}, "inproc")
    const stream = Readable.from(pull).resume()
    await aFewTurns()
    await once(stream.destroy(), "close")
    await connected(Push, pull).send("kept")
    await aFewTurns()
    assert.deepEqual(await drain(pull), ["kept"])
  })

  it("takes no further event", async () => {
    const pull = open(Pull)
    const iterator = pull.events[Symbol.asyncIterator]()
    const waiting = iterator.next()
    await iterator.return()
    await pull.bind(freshEndpoint())
    assert.isTrue((await waiting).done)
    assert.equal((await pull.events.receive()).type, "bind")
  })
})
