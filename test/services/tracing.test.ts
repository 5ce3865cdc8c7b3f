import {assert} from "chai"
import {AsyncLocalStorage} from "node:async_hooks"
import {tracingChannel} from "node:diagnostics_channel"
import {Dealer, Pull, Push, Request, Router, ServiceError} from "../../src/index.js"
import {afterTest} from "../support/cleanup.js"
import {assertCode, bound, connected} from "../support/sockets.js"

/** The contexts of what has ended. */
function record(name) {
  const ended = []
  const subscribers: any = {asyncEnd: context => ended.push(context)}
  const channel = tracingChannel(name)
  channel.subscribe(subscribers)
  afterTest(() => channel.unsubscribe(subscribers))
  return ended
}

describe("the tracing channels", () => {
  for (const Caller of [Dealer, Request] as any)
    it(`give the socket, frames, peer and outcome of a ${Caller.name}'s calls, and of their handlers`, async () => {
      const [calls, handlers] = [record("purezmq:request"), record("purezmq:handle")]
      const router = await bound(Router)
      void router.serve(([body]) => {
        if (String(body) === "bad") throw new ServiceError("NO", "no")
        return "answer"
      })
      const client = connected(Caller, router)
      await client.request("good")
      await assertCode(client.request("bad"), "NO")
      for (const [contexts, socket] of [
        [calls, client],
        [handlers, router],
      ]) {
        const summary = contexts.map(
          ({frames, result, error}) => `${frames} ${result ?? error.code}`,
        )
        assert.deepEqual(summary, ["good answer", "bad NO"])
        for (const context of contexts) assert.include(context, {socket, peer: socket.peers[0]})
      }
    })

  it("can bind a store for a handler of consume", async () => {
    const storage = new AsyncLocalStorage()
    const {start} = tracingChannel("purezmq:handle")
    start.bindStore(storage as any, ({frames}: any) => String(frames))
    afterTest(() => start.unbindStore(storage as any))
    const pull = await bound(Pull)
    await connected(Push, pull).send("a")
    assert.equal(
      await new Promise(resolve => void pull.consume(() => resolve(storage.getStore()))),
      "a",
    )
  })
})

describe("a traced handler", () => {
  it("has a thenable that it returns run once", async () => {
    const {start} = tracingChannel("purezmq:handle")
    const subscriber = () => undefined
    start.subscribe(subscriber)
    afterTest(() => start.unsubscribe(subscriber))
    const router = await bound(Router)
    let runs = 0
    void router.serve(() => ({then: resolve => resolve(++runs)}))
    assert.equal(String(await connected(Dealer, router).request("query")), "1")
    assert.equal(runs, 1)
  })
})
