import {assert} from "chai"
import {Context, Dealer} from "../../../src/index.js"
import {OPTIONS} from "../../../src/core/options/table.js"
import * as v5 from "../../../src/v5-compat.js"
import {assertCode, open} from "../../support/sockets.js"
import {opener} from "../../support/v5.js"

describe("a number in an option", () => {
  it("means for ever, or no limit, if it is Infinity", () => {
    const expected = {
      linger: -1,
      sendTimeout: -1,
      receiveTimeout: -1,
      sendHighWaterMark: 0,
      receiveHighWaterMark: 0,
      maxMessageSize: -1,
      maxPeerMemory: -1,
      connectTimeout: 0,
      handshakeInterval: 0,
      reconnectInterval: -1,
      reconnectMaxInterval: 2 ** 31 - 1,
      heartbeatInterval: 0,
      heartbeatTimeout: 0,
      heartbeatTimeToLive: 0,
      backlog: 2 ** 31 - 1,
    }
    const socket = open(Dealer)
    for (const name of Object.keys(expected)) socket[name] = Infinity
    assert.include(socket, expected)
    assert.equal(new Context({maxSockets: Infinity}).maxSockets, 2 ** 31 - 1)
    assert.equal(opener(v5)("dealer", {linger: Infinity}).linger, -1)
  })

  it("is refused if it is Infinity, where that means nothing", async () => {
    await assertCode(() => open(Dealer, {typeOfService: Infinity}), "EINVAL")
    await assertCode(() => open(Dealer, {linger: -Infinity}), "EINVAL")
  })

  it("is refused if it is NaN", async () => {
    const socket = open(Dealer)
    const numeric = Object.keys(OPTIONS).filter(name => typeof OPTIONS[name].initial === "number")
    for (const name of [...numeric, "maxPeerMemory"])
      await assertCode(() => (socket[name] = NaN), "EINVAL")
    await assertCode(() => opener(v5)("dealer", {linger: NaN}), "EINVAL")
  })
})
