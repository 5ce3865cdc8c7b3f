import {assert} from "chai"
import {parseZapReply} from "../../../src/mechanisms/auth/zap.js"
import {assertCode} from "../../support/sockets.js"
import {bytes} from "../../support/wire.js"

describe("a ZAP reply", () => {
  const parse = (delimiter, status, text) => () =>
    parseZapReply([delimiter, "1.0", "1", status, text, "", ""].map(frame => bytes(frame)))

  it("admits nobody unless it starts with an empty delimiter", () => {
    assert.doesNotThrow(parse("", "200", ""))
    assert.throws(parse("x", "200", ""), /not an empty delimiter/)
  })

  for (const [code, reply] of Object.entries({
    ERR_ZAP_MALFORMED_REPLY: ["1.0", "1", "200"],
    ERR_ZAP_BAD_VERSION: ["9.9", "1", "200", "", "", ""],
    ERR_ZAP_BAD_REQUEST_ID: ["1.0", "2", "200", "", "", ""],
    ERR_ZAP_INVALID_STATUS_CODE: ["1.0", "1", "201", "", "", ""],
    ERR_ZAP_INVALID_METADATA: ["1.0", "1", "200", "", "", "\x09short"],
  }))
    it(`is refused with ${code}`, () =>
      assertCode(() => parseZapReply(["", ...reply].map(frame => bytes(frame))), code))

  it("gets no control characters into an error", () => {
    assert.throws(parse("", "400", "no\nway"), "400 no?way")
    assert.throws(parse("", "2\n0", ""), '"2?0"')
  })
})
