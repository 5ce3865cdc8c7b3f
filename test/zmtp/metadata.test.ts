import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {End} from "../support/connections.js"
import {bytes, command, greeting} from "../support/wire.js"

describe("metadata", () => {
  for (const [what, data, pattern] of [
    ["a name", "\x0bSocket", /a name is truncated/],
    ["the size of a value", "\x01a\0\0", /the value of a is truncated/],
  ] as any) {
    it(`is refused if it ends amid ${what}`, () => {
      const end = new End(new NullMechanism(false))
      assert.throws(() => end.feed(bytes(greeting(), command("READY", data))), pattern)
    })
  }
})
