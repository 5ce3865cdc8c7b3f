import {assert} from "chai"
import {parseCommand} from "../../src/zmtp/commands.js"
import {ProtocolError} from "../../src/zmtp/errors.js"
import {
  encodeAnnouncement,
  encodeExtensionCommand,
  parseAnnouncement,
  parseExtensionCommand,
} from "../../src/zmtp/extension.js"
import {bytes, named, u32} from "../support/wire.js"

const NO_LIMITS = {frame: Infinity, memory: Infinity}
const announced = text => parseAnnouncement([["X-Purezmq", bytes(text)]])

describe("the extension", () => {
  it("announces only the limits that have been set", () => {
    for (const [frame, memory, text] of [
      [Infinity, Infinity, "1"],
      [1000, Infinity, "1 1000"],
      [1000, 5000, "1 1000 5000"],
    ] as any) {
      const announcement = {limits: {frame, memory}, serves: false}
      assert.deepEqual(encodeAnnouncement(announcement), [["X-Purezmq", bytes(text)]])
      assert.deepEqual(announced(text), announcement)
    }
  })

  it("announces serve in a property of its own", () => {
    const properties = encodeAnnouncement({limits: NO_LIMITS, serves: true})
    assert.deepEqual(properties.map(String), ["X-Purezmq,1", "X-Serves,"])
    assert.isTrue(parseAnnouncement(properties).serves)
  })

  it("ignores tokens that it does not know, and other versions", () => {
    for (const text of ["1 ", "1 -1", "1 a"]) assert.deepEqual(announced(text).limits, NO_LIMITS)
    assert.equal(announced("1 1000 later").limits.frame, 1000)
    for (const text of ["", "2", "10"]) assert.isUndefined(announced(text))
  })

  it("has the commands that its page describes, and ignores what follows their fields", () => {
    for (const [command, body] of [
      [{name: "DRAIN"}, named("DRAIN")],
      [{name: "DRAINED"}, named("DRAINED")],
      [{name: "TAKEN", count: 258}, named("TAKEN", u32(258))],
      [{name: "SERVES", serves: true}, named("SERVES", [1])],
      [{name: "SERVES", serves: false}, named("SERVES", [0])],
    ] as any) {
      assert.deepEqual(encodeExtensionCommand(command), body)
      const {name, data} = parseCommand(bytes(body, "more"))
      assert.deepEqual(parseExtensionCommand(name, data), command)
    }
  })

  it("refuses a command that is cut short, and ignores one that it does not know", () => {
    assert.throws(() => parseExtensionCommand("TAKEN", bytes([0, 0, 1])), ProtocolError)
    assert.throws(() => parseExtensionCommand("SERVES", bytes()), ProtocolError)
    assert.isUndefined(parseExtensionCommand("CALLS", bytes([1, 255])))
  })
})
