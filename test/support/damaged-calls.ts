/** Call frames for a fuzzer: good ones of every kind with a few bytes changed, cut or added, and noise. */
import fc from "fast-check"
import * as calls from "./calls.js"
import {bytes} from "./wire.js"

const id = fc.integer({min: 1, max: 4})
const number = fc.constantFrom(0, 1, 2, 1000, 2 ** 32 - 1)
const text = fc.string({unit: "grapheme", maxLength: 4})

const request = fc.record(
  {
    time: number,
    greet: fc.boolean(),
    body: fc.boolean(),
    credit: fc.tuple(number, number),
    method: text,
    headers: fc.dictionary(text, text, {maxKeys: 3}),
  },
  {requiredKeys: []},
)

const good = fc.oneof(
  {weight: 4, arbitrary: fc.tuple(id, request).map(p => calls.requestFrame(...p))},
  fc.tuple(id, fc.nat(255), text, text).map(p => calls.errorFrame(...p)),
  ...[calls.helloFrame, calls.creditFrame].map(make =>
    fc.tuple(id, number, number).map(p => make(...p)),
  ),
  ...[calls.itemFrame, calls.endFrame].map(make => fc.tuple(id, number).map(p => make(...p))),
  ...[calls.cancelFrame, calls.drainFrame, calls.drainedFrame].map(make => id.map(make)),
)

const damaged = fc
  .record({
    frame: good,
    changes: fc.array(fc.tuple(fc.nat(), fc.nat(255)), {maxLength: 2}),
    extra: fc.constantFrom(0, 0, 0, 0, -1, -2, -5, 3, 9000),
  })
  .map(({frame, changes, extra}) => {
    const {length} = calls.SIGNATURE
    const copy = Buffer.concat([frame], frame.length + extra)
    for (const [at, value] of changes) copy[length + (at % (copy.length - length))] = value
    return copy
  })

const noise = fc
  .tuple(fc.nat(10), fc.uint8Array({maxLength: 40, size: "max"}))
  .map(([kind, rest]) => bytes(calls.SIGNATURE, [kind], rest))

export const damagedCallFrames = fc.oneof({weight: 4, arbitrary: damaged}, noise)
