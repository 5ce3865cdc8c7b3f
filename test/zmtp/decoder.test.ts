import {assert} from "chai"
import fc from "fast-check"
import {Decoder} from "../../src/zmtp/decoder.js"
import {runs} from "../support/fuzz.js"
import {memoryInUse, MiB} from "../support/sockets.js"

import {bytes, u64} from "../support/wire.js"

const encodeHeader = (flags, size) =>
  size > 255 ? bytes([flags | 2], u64(size)) : bytes([flags, size])
const framed = body => Buffer.concat([encodeHeader(0, body.length), body])

describe("the decoder", () => {
  it("finds every frame, however the stream is cut or put off", () => {
    const sizes = fc.array(fc.oneof(fc.nat(300), fc.integer({min: 16_000, max: 200_000})), {
      maxLength: 8,
    })
    const cuts = fc.array(
      fc.oneof(fc.integer({min: 1, max: 12}), fc.integer({min: 1, max: 65_536})),
      {minLength: 1},
    )
    const property = fc.property(sizes, cuts, (sizes, cuts) => {
      const bodies = sizes.map((size, i) => Buffer.alloc(size, `frame ${i};`))
      const wire = Buffer.concat(bodies.map(framed))
      const frames = []
      let asked = 0
      const decoder = new Decoder({
        checkHeader: () => ++asked % 3 !== 0,
        onFrame: (_flags, bytes, start, end) => frames.push(bytes.subarray(start, end)) > 0,
      })
      for (let at = 0, turn = 0; at < wire.length; turn++) {
        // Tiny reads only now and then, or a large frame would take too long.
        const length = turn < 200 ? cuts[turn % cuts.length] : 65_536
        at += decoder.push(wire.subarray(at, at + length))
      }
      assert.deepEqual(
        frames.map((frame, i) => frame.equals(bodies[i])),
        bodies.map(() => true),
      )
    })
    fc.assert(property, runs(150))
  })

  it("makes room for no more than twice the largest frame that a peer has completed", () => {
    const decoder = new Decoder({checkHeader: () => true, onFrame: () => undefined})
    const earning = framed(Buffer.alloc(MiB))
    decoder.push(earning.subarray(0, 1000))
    decoder.push(earning.subarray(1000))
    const before = memoryInUse()
    decoder.push(Buffer.concat([encodeHeader(0, 1000 * MiB), Buffer.alloc(10)]))
    assert.isBelow(memoryInUse() - before, 2.5 * MiB)
    // Or the decoder would have been collected, with its memory.
    assert.equal(decoder.push(Buffer.alloc(1)), 1)
  })
})
