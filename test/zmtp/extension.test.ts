import {assert} from "chai"
import fc from "fast-check"
import {parseCommand} from "../../src/zmtp/commands.js"
import {ProtocolError} from "../../src/zmtp/errors.js"
import {
  encodeAnnouncement,
  encodeServiceCommand,
  failure,
  parseAnnouncement,
  parseServiceCommand,
} from "../../src/zmtp/extension.js"
import {sizeLimits} from "../../src/zmtp/limits.js"
import {runs} from "../support/fuzz.js"
import {named, u32} from "../support/wire.js"

describe("the extension", () => {
  it("announces only the limits that have been set", () => {
    for (const [size, memory, text] of [
      [-1, -1, "1"],
      [1000, -1, "1 1000"],
      [1000, 5000, "1 1000 5000"],
    ] as any) {
      const value = encodeAnnouncement(sizeLimits(size, undefined, memory), size >= 0)
      assert.equal(String(value), text)
      assert.deepEqual(parseAnnouncement(value), {
        frame: size < 0 ? Infinity : size,
        memory: memory < 0 ? Infinity : memory,
      })
    }
    for (const text of ["", "2", "10", "1 ", "1 -1", "1 a"])
      assert.isUndefined(parseAnnouncement(Buffer.from(text)))
  })

  it("has the commands that its page describes", () => {
    for (const [command, body] of [
      [{name: "DRAIN"}, named("DRAIN")],
      [{name: "DRAINED"}, named("DRAINED")],
      [{name: "CALLS", prefix: undefined}, named("CALLS")],
      [{name: "CALLS", prefix: Buffer.from("ab")}, named("CALLS", [2], "ab")],
      [{name: "ABORT", call: -2}, named("ABORT", u32(0xfffffffe))],
      [
        {name: "FAIL", call: 1, ...failure("service error", "NO", "no")},
        named("FAIL", u32(1), [0, 2], "NOno"),
      ],
      [{name: "FAIL", call: 1, ...failure("waited too long")}, named("FAIL", u32(1), [2, 0])],
    ] as any) {
      assert.deepEqual(encodeServiceCommand(command), body)
      const {name, data} = parseCommand(body)
      assert.deepEqual(parseServiceCommand(name, data), command)
    }
  })

  it("fits any failure in 512 bytes", () => {
    const text = fc.string({unit: "binary", maxLength: 600, size: "max"})
    fc.assert(
      fc.property(
        text,
        text,
        (code, message) =>
          encodeServiceCommand({name: "FAIL", call: 1, ...failure("service error", code, message)})
            .length <= 512,
      ),
      runs(100),
    )
  })

  it("parses any bytes, or refuses them as a protocol error", () => {
    fc.assert(
      fc.property(
        fc.constantFrom("CALLS", "ABORT", "FAIL"),
        fc.uint8Array({maxLength: 30}),
        (name, data) => {
          try {
            assert.equal(parseServiceCommand(name, Buffer.from(data)).name, name)
          } catch (error) {
            assert.instanceOf(error, ProtocolError)
          }
        },
      ),
      runs(500),
    )
  })
})
