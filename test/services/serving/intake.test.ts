import {assert} from "chai"
import {AsyncLocalStorage} from "node:async_hooks"
import {Dealer, Pull, Push, Reply, Router} from "../../../src/index.js"
import {afterTest} from "../../support/cleanup.js"
import {bound, connected, numbers, until} from "../../support/sockets.js"

describe("the async context of a handler", () => {
  for (const [Server, method] of [
    [Router, "serve"],
    [Reply, "serve"],
    [Pull, "consume"],
  ] as any)
    for (const how of ["returns", "awaits", "throws"])
      it(`is its own, and derives from that of ${method}: a ${Server.name} whose handler ${how}`, async () => {
        const storage = new AsyncLocalStorage()
        afterTest(() => storage.disable())
        const [found, kept] = [[], []]
        const finish = (_, [user]) => void kept.push(storage.getStore() === String(user))
        const logIn = frames => {
          found.push(storage.getStore())
          storage.enterWith(String(frames[0]))
          if (how === "throws") throw new Error("refused")
          return how === "returns"
            ? finish(0, frames)
            : Promise.resolve().then(() => finish(0, frames))
        }
        const server = await bound(Server)
        void storage.run("service", () => server[method](logIn, {onError: finish}))
        for (const user of numbers(6)) {
          await connected(method === "serve" ? Dealer : Push, server).send(
            method === "serve" ? ["", user] : user,
          )
        }
        await until(() => kept.length === 6)
        assert.deepEqual([found, kept], [Array(6).fill("service"), Array(6).fill(true)])
      })
})
