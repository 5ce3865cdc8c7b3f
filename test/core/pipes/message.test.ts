import {assert} from "chai"
import {Dealer, Pull, Push, Router} from "../../../src/index.js"
import {causeOf} from "../../support/services.js"
import {bound, connected, receiveText} from "../../support/sockets.js"

describe("a frame", () => {
  for (const [value, advice] of [
    [{amount: 5}, /"\[object Object\]".*JSON.stringify/],
    [Promise.resolve("text"), /"\[object Promise\]".*Await it/],
    [new Map().keys(), /"\[object Map Iterator\]"/],
    [["nested", {}], /"\[object Object\]"/],
    [undefined, /"undefined".*send null/],
  ] as any)
    it(`is refused if it would arrive as ${value}`, async () => {
      const pull = await bound(Pull, {}, "inproc")
      assert.throws(() => connected(Push, pull).send(["topic", value]), TypeError, advice)
      assert.isFalse(pull.readable)
    })

  it("may be anything that has a text of its own", async () => {
    const pull = await bound(Pull, {}, "inproc")
    await connected(Push, pull).send([1n, new URL("http://a.test"), "[object Object]", "undefined"])
    assert.deepEqual(await receiveText(pull), [
      "1",
      "http://a.test/",
      "[object Object]",
      "undefined",
    ])
  })

  it("fails its call if a handler returns it as an object", async () => {
    const router = await bound(Router)
    void router.serve(() => ({sum: 5}))
    assert.match(await causeOf(connected(Dealer, router).request("add")), /handler failed/)
  })
})
