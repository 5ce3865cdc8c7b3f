import {assert} from "chai"
import {markDisposable} from "../../src/util/bytes.js"
import {Output} from "../../src/zmtp/output.js"
import {memoryInUse, MiB} from "../support/sockets.js"

describe("output", () => {
  if ("transfer" in ArrayBuffer.prototype)
    it("frees a frame that is our own copy once it is written, and no other", () => {
      const [output, frames] = [new Output(), [1, 2, 3].map(() => new Uint8Array(MiB))]
      const [written, programs, next] = frames
      for (const frame of [written, next]) markDisposable(frame)
      for (const frame of [written, programs]) output.share(frame)
      output.take()
      output.share(next)
      assert.lengthOf(written, MiB)
      output.recycle()
      assert.deepEqual(
        frames.map(({length}) => length),
        [0, MiB, MiB],
      )
    })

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
