import {assert} from "chai"
import {joinedEnds} from "../support/connections.js"
import {command, frame} from "../support/wire.js"

describe("a command", () => {
  for (const [what, input, pattern] of [
    ["an empty name", command(""), /missing or truncated name/],
    ["a name that is longer than its frame", frame("\x05PING", 4), /missing or truncated name/],
    ["ERROR's reason missing", command("ERROR"), /ERROR is truncated/],
    ["ERROR's reason cut short", command("ERROR", "\x0440"), /ERROR is truncated/],
    ["libzmq's spelling of ERROR", frame("^RROR\x02no", 4), /ERROR "no"/],
    ["only the first byte of that spelling", frame("^RRAR\x02no", 4), /truncated name/],
  ] as any) {
    it(`ends the connection if it has ${what}`, async () => {
      const [end] = await joinedEnds("NULL")
      assert.throws(() => end.feed(input), pattern)
    })
  }
})
