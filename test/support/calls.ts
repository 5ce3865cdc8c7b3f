/** The call frame's bytes, written out again from docs/extension.md. */
import {bytes, message, u32, u64} from "./wire.js"

export const SIGNATURE = bytes("\xffzmqcall")

export const callFrame = (kind, id, ...fields) =>
  bytes(SIGNATURE, [kind], u64(id).subarray(2), ...fields)

export const requestFrame = (id, {time = 2 ** 32 - 1, greet = true} = {}) =>
  callFrame(1, id, [Number(greet)], u32(time))

export const errorFrame = (id, reason, code = "", text = "") =>
  callFrame(2, id, [reason, code.length], u32(text.length).subarray(2), code, text)

export const cancelFrame = id => callFrame(3, id)

export const helloFrame = (id, messages, size) => callFrame(4, id, u32(messages), u32(size))

/** A whole message that starts with a call frame. */
export const callMessage = (frame, body: unknown = "") => message(frame, "", body)

export const kindOf = (frame: Buffer) =>
  frame.subarray(0, 8).equals(SIGNATURE)
    ? [undefined, "request", "error", "cancel", "hello"][frame[8]]
    : undefined

export const idOf = (frame: Buffer) => frame.readUIntBE(9, 6)
