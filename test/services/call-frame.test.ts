import {assert} from "chai"
import fc from "fast-check"
import * as ours from "../../src/services/call-frame.js"
import {errorMessage, headersIn, methodIn, parseCallFrame} from "../../src/services/call-frame.js"
import * as page from "../support/calls.js"
import {callFrame, errorFrame, NOT_RUN, requestFrame, SIGNATURE} from "../support/calls.js"
import {damagedCallFrames} from "../support/damaged-calls.js"
import {runs} from "../support/fuzz.js"
import {bytes} from "../support/wire.js"

const ID = 2 ** 47 + 5
const UNKNOWN = {kind: "unknown"} as const

/** With a request's labels decoded. */
function read(frame: Buffer) {
  const parsed: any = parseCallFrame(frame)
  if (parsed?.kind !== "request") return parsed
  const {labels, ...rest} = parsed
  return {...rest, method: methodIn(labels), headers: {...headersIn(labels)}}
}

describe("a call frame", () => {
  const id = ID
  const refusal = {reason: "service error", mayHaveRun: true, code: "NO", text: "nö"} as const
  const denial = {reason: "denied", mayHaveRun: false, code: "", text: ""} as const
  const window = {messages: 500, bytes: 2 ** 24}
  const plain = {id, timeLeft: Infinity, asksGreeting: false, hasBody: false, credit: undefined}
  const full = {id, timeLeft: 1500, asksGreeting: true, hasBody: true, credit: window}
  const named = {method: "é", headers: {a: "", trace: "☃"}}
  const labels = ours.encodeLabels(["é", "a", "", "trace", "☃"])
  const KINDS = [
    [
      ours.encodeRequest({...plain, labels: undefined}),
      requestFrame(id, {greet: false}),
      {kind: "request", ...plain, method: "", headers: {}},
    ],
    [
      ours.encodeRequest({...full, timeLeft: 1499.5, labels}),
      requestFrame(id, {time: 1500, body: true, credit: [500, 2 ** 24], ...named}),
      {kind: "request", ...full, ...named},
    ],
    [errorMessage(id, refusal)[0], errorFrame(id, 0, "NO", "nö"), {kind: "error", id, ...refusal}],
    [errorMessage(id, denial)[0], errorFrame(id, NOT_RUN + 9), {kind: "error", id, ...denial}],
    ...(["cancel", "drain", "drained"] as const).map(kind => [
      ours.signalMessage(kind, id)[0],
      page[`${kind}Frame`](id),
      {kind, id},
    ]),
    ...(["hello", "credit"] as const).map(kind => [
      ours.windowMessage(kind, id, window)[0],
      page[`${kind}Frame`](id, 500, 2 ** 24),
      {kind, id, ...window},
    ]),
    ...(["item", "end"] as const).map(kind => [
      ours.streamMessage(kind, id, 2 ** 32 + 7)[0],
      page[`${kind}Frame`](id, 7),
      {kind, id, count: 7},
    ]),
  ] as any

  it("has the layout that its page describes", () => {
    for (const [encoded, expected, parsed] of KINDS) {
      assert.deepEqual(encoded, expected)
      assert.deepEqual(read(expected), parsed)
    }
  })

  it("may have further fields, up to 8 KiB", () => {
    for (const [, frame, parsed] of KINDS) {
      const padded = size => bytes(frame, Buffer.alloc(size - frame.length, 1))
      assert.deepEqual(read(padded(8192)), parsed)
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
    assert.include(parseCallFrame(callFrame(1, ID, [0xf0, 0, 0, 0, 9])), {asksGreeting: false})
    assert.include(parseCallFrame(errorFrame(ID, 99)), {reason: "handler-failed"})
  })

  it("is not seen in libzmq's request ids, or in the bare signature", () => {
    for (const frame of [bytes([255, 1, 2, 3]), SIGNATURE, bytes("\xffzmqcalm", Buffer.alloc(12))])
      assert.isUndefined(parseCallFrame(frame))
  })

  it("fits any error into its receiver's limit, in whole characters", () => {
    const text = fc.string({unit: "grapheme", maxLength: 300, size: "max"})
    fc.assert(
      fc.property(text, text, fc.integer({min: 20, max: 600}), (code, text, limit) => {
        const [frame] = errorMessage(ID, {...refusal, code, text}, limit)
        const parsed: any = parseCallFrame(frame as Buffer)
        assert.isAtMost(frame.length, Math.min(limit, 20 + 64 + 400))
        assert.isTrue(code.startsWith(parsed.code) && text.startsWith(parsed.text))
      }),
      runs(200),
    )
  })

  it("is parsed from any bytes without a throw", () => {
    fc.assert(
      fc.property(damagedCallFrames, frame => {
        assert.oneOf(read(frame).kind, ["unknown", page.kindOf(frame)])
      }),
      runs(2000),
    )
  })
})
