import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {End} from "../support/connections.js"
import {bytes, command, greeting} from "../support/wire.js"

const fresh = () => new End(new NullMechanism(false))

describe("a greeting", () => {
  it("is not judged before its first byte", () => {
    assert.equal(fresh().codec.receive(Buffer.alloc(0)), 0)
  })

  it("gets no control characters into an error, nor does the command after it", () => {
    assert.throws(() => fresh().feed(greeting("A\nB")), "uses the A?B mechanism")
    assert.throws(() => fresh().feed(bytes(greeting(), command("A\nB"))), "sent A?B when")
  })

  it("that breaks off is blamed on the mechanism only where libzmq's would", () => {
    const libzmqs = greeting().fill(1, 8, 9)
    for (const part of [greeting().subarray(0, 10), libzmqs.subarray(0, 12)]) {
      const end = fresh()
      end.feed(part)
      assert.include(end.codec.explainHangUp(), {code: "PUREZMQ_NO_GREETING"})
    }
  })
})
