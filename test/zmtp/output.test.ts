import {assert} from "chai"
import {Output} from "../../src/zmtp/output.js"
import {memoryInUse, MiB} from "../support/sockets.js"

describe("output", () => {
  it("keeps only a few of the slabs that a crowd has used at once", () => {
    const before = memoryInUse()
    const crowd = Array.from({length: 200}, () => new Output())
    for (const output of crowd) output.reserve(100_000)
    for (const output of crowd) {
      output.take()
      output.recycle()
    }
    assert.isBelow(memoryInUse() - before, 5 * MiB)
  })
})
