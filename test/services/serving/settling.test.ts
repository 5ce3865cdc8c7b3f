import {assert} from "chai"
import {Dealer, Router} from "../../../src/index.js"
import {bound, connected, numbers} from "../../support/sockets.js"

describe("a buffer that a handler uses for every reply", () => {
  const scratch = Buffer.alloc(4)
  const fill = ([body]) => scratch.fill(body)
  const wrapped = handler => async frames => await handler(frames)
  const HANDLERS = {
    "a plain handler": fill,
    "an async handler": async frames => fill(frames),
    "a handler in async wrappers": wrapped(wrapped(wrapped(fill))),
  }

  for (const [what, handler] of Object.entries(HANDLERS))
    it(`gives each caller its own reply from ${what}, on two sockets`, async () => {
      const letters = numbers(26).map(i => String.fromCharCode(97 + Number(i)))
      const clients = []
      while (clients.length < 2) {
        const router = await bound(Router, {}, "inproc")
        void router.serve(handler)
        clients.push(connected(Dealer, router))
      }
      const replies = await Promise.all(letters.map((letter, i) => clients[i % 2].request(letter)))
      assert.deepEqual(
        replies.map(String),
        letters.map(letter => letter.repeat(4)),
      )
    })
})
