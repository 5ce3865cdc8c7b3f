/** The call frame's bytes, written out again from docs/extension.md. */
import {bytes, message, u32, u64} from "./wire.js"

export const SIGNATURE = bytes("\xffzmqcall")
export const NOT_RUN = 0x80

const KINDS = "request error cancel hello item end credit drain drained".split(" ")

const u16 = number => u32(number).subarray(2)
const text = string => bytes(u16(Buffer.byteLength(string)), Buffer.from(string))

export const callFrame = (kind, id, ...fields) =>
  bytes(SIGNATURE, [kind], u64(id).subarray(2), ...fields)

export function requestFrame(id, fields: any = {}) {
  const {time = 2 ** 32 - 1, greet = true, body = false, credit, method, headers = {}} = fields
  const hasLabels = method !== undefined
  const flags = (greet ? 1 : 0) + (body ? 2 : 0) + (credit ? 4 : 0) + (hasLabels ? 8 : 0)
  const pairs = Object.entries(headers)
  const labels = hasLabels ? [u16(pairs.length), ...[method, ...pairs.flat()].map(text)] : []
  return callFrame(1, id, [flags], u32(time), ...(credit ?? []).map(u32), ...labels)
}

export const errorFrame = (id, reason, code = "", message = "") =>
  callFrame(2, id, [reason], text(code), text(message))

export const cancelFrame = id => callFrame(3, id)

export const helloFrame = (id, messages, size) => callFrame(4, id, u32(messages), u32(size))

export const itemFrame = (id, count) => callFrame(5, id, u32(count))

export const endFrame = (id, count) => callFrame(6, id, u32(count))

export const creditFrame = (id, messages, size) => callFrame(7, id, u32(messages), u32(size))

export const drainFrame = id => callFrame(8, id)

export const drainedFrame = id => callFrame(9, id)

/** A whole message that starts with a call frame. */
export const callMessage = (frame, body: unknown = "") => message(frame, "", body)

export const kindOf = (frame: Buffer) =>
  frame.subarray(0, 8).equals(SIGNATURE) ? KINDS[frame[8] - 1] : undefined

export const idOf = (frame: Buffer) => frame.readUIntBE(9, 6)
