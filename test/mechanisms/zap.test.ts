import {assert} from "chai"
import {parseZapReply} from "../../src/mechanisms/zap.js"
import {bytes} from "../support/wire.js"

describe("a ZAP reply", () => {
  const parse = (delimiter, status, text) => () =>
    parseZapReply([delimiter, "1.0", "1", status, text, "", ""].map(frame => bytes(frame)))

  it("admits nobody unless it starts with an empty delimiter", () => {
    assert.doesNotThrow(parse("", "200", ""))
    assert.throws(parse("x", "200", ""), /not an empty delimiter/)
  })

  it("gets no control characters into an error", () => {
    assert.throws(parse("", "400", "no\nway"), "400 no?way")
    assert.throws(parse("", "2\n0", ""), '"2?0"')
  })
})
