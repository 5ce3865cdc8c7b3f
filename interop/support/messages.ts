import {assert} from "chai"
import {randomBytes} from "node:crypto"

/** 222 and 223 bytes become 255 and 256 with CURVE's 33 of overhead. */
const SIZES = [0, 1, 221, 222, 223, 254, 255, 256, 257, 16_383, 16_384, 65_536, 140_000]

export const MESSAGES = [
  ...SIZES.map(size => [randomBytes(size)]),
  [randomBytes(3), Buffer.alloc(0), randomBytes(256), Buffer.alloc(0)],
  [randomBytes(2_500_000), randomBytes(5)],
]

export function assertSameFrames(actual, expected) {
  assert.deepEqual(
    actual.map(frame => frame.length),
    expected.map(frame => frame.length),
  )
  assert.isTrue(
    expected.every((frame, i) => frame.equals(actual[i])),
    "the frames' bytes differ",
  )
}
