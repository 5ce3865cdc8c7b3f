import {assert} from "chai"
import fc from "fast-check"
import {
  cancelMessage,
  encodeRequest,
  errorMessage,
  helloMessage,
  parseCallFrame,
} from "../../src/services/call-frame.js"
import {callFrame, cancelFrame, errorFrame, helloFrame} from "../support/calls.js"
import {requestFrame, SIGNATURE} from "../support/calls.js"
import {runs} from "../support/fuzz.js"
import {bytes} from "../support/wire.js"

const ID = 2 ** 47 + 5
const UNKNOWN = {kind: "unknown"} as const

describe("a call frame", () => {
  const refusal = {reason: "service error", code: "NO", text: "no"} as const
  const window = {messages: 500, bytes: 2 ** 24}
  const KINDS = [
    [
      encodeRequest(ID, 1499.5, true),
      requestFrame(ID, {time: 1500}),
      {kind: "request", id: ID, timeLeft: 1500, asksGreeting: true},
    ],
    [
      encodeRequest(ID, Infinity, false),
      requestFrame(ID, {greet: false}),
      {kind: "request", id: ID, timeLeft: Infinity, asksGreeting: false},
    ],
    [
      errorMessage(ID, refusal)[0],
      errorFrame(ID, 0, "NO", "no"),
      {kind: "error", id: ID, ...refusal},
    ],
    [cancelMessage(ID)[0], cancelFrame(ID), {kind: "cancel", id: ID}],
    [helloMessage(ID, window)[0], helloFrame(ID, 500, 2 ** 24), {kind: "hello", id: ID, ...window}],
  ] as any

  it("has the layout that its page describes", () => {
    for (const [encoded, expected, parsed] of KINDS) {
      assert.deepEqual(encoded, expected)
      assert.deepEqual(parseCallFrame(expected), parsed)
    }
  })

  it("may have further fields, up to 8 KiB", () => {
    for (const [, frame, parsed] of KINDS) {
      const padded = size => bytes(frame, Buffer.alloc(size - frame.length, 1))
      assert.deepEqual(parseCallFrame(padded(8192)), parsed)
      assert.deepEqual(parseCallFrame(padded(8193)), UNKNOWN)
    }
  })

  it("is of an unknown kind if it is cut short", () => {
    for (const [, frame] of KINDS)
      for (let size = SIGNATURE.length + 1; size < frame.length; size++)
        assert.deepEqual(parseCallFrame(frame.subarray(0, size)), UNKNOWN)
  })

  it("leaves room for kinds, flags and reasons to come", () => {
    assert.deepEqual(parseCallFrame(callFrame(99, ID, "anything")), UNKNOWN)
    assert.include(parseCallFrame(callFrame(1, ID, [0xfe, 0, 0, 0, 9])), {asksGreeting: false})
    assert.include(parseCallFrame(errorFrame(ID, 99)), {reason: "handler failed"})
  })

  it("is not seen in libzmq's request ids, or in the bare signature", () => {
    for (const frame of [bytes([255, 1, 2, 3]), SIGNATURE, bytes("\xffzmqcalm", Buffer.alloc(12))])
      assert.isUndefined(parseCallFrame(frame))
  })

  it("fits any error into its receiver's limit, in whole characters", () => {
    const text = fc.string({unit: "grapheme", maxLength: 300, size: "max"})
    fc.assert(
      fc.property(text, text, fc.integer({min: 20, max: 600}), (code, text, limit) => {
        const [frame] = errorMessage(ID, {reason: "service error", code, text}, limit)
        const parsed: any = parseCallFrame(frame as Buffer)
        assert.isAtMost(frame.length, Math.min(limit, 19 + 64 + 400))
        assert.isTrue(code.startsWith(parsed.code) && text.startsWith(parsed.text))
      }),
      runs(200),
    )
  })

  it("is parsed from any bytes without a throw", () => {
    fc.assert(
      fc.property(fc.nat(6), fc.uint8Array({maxLength: 40, size: "max"}), (kind, rest) => {
        const parsed = parseCallFrame(bytes(SIGNATURE, [kind], rest))
        assert.oneOf(parsed.kind, ["unknown", ["", "request", "error", "cancel", "hello"][kind]])
      }),
      runs(2000),
    )
  })
})
