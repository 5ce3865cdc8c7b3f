import {assert} from "chai"
import {droppedCheck} from "../../../src/transports/websocket/tls-option.js"

describe("the checks of a tls option", () => {
  it("count as dropped when a new value is silent about them", () => {
    for (const [old, renewed, dropped] of [
      [{ca: "A"}, {}, "ca"],
      [{ca: "A"}, {ca: ""}, "ca"],
      [{secureContext: {}}, {key: "K", cert: "C"}, "ca"],
      [{ca: "A", crl: "L"}, {ca: "A"}, "crl"],
    ])
      assert.equal(droppedCheck(old, renewed), dropped)
  })

  it("may be replaced, or emptied on purpose", () => {
    for (const [old, renewed] of [
      [{}, {}],
      [{crl: []}, {}],
      [{ca: "A"}, {ca: "B"}],
      [{secureContext: {}}, {ca: "B"}],
      [
        {ca: "A", crl: "L"},
        {ca: "A", crl: []},
      ],
    ])
      assert.isUndefined(droppedCheck(old, renewed))
  })
})
