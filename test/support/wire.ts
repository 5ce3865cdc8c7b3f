/** ZMTP's bytes, written out again from the RFCs so that the tests do not trust the code in src. */

export const bytes = (...parts) =>
  Buffer.concat(
    parts.map(part => (typeof part === "string" ? Buffer.from(part, "latin1") : Buffer.from(part))),
  )

export function u32(value) {
  const buffer = Buffer.alloc(4)
  buffer.writeUInt32BE(value)
  return buffer
}

export function u64(value) {
  const buffer = Buffer.alloc(8)
  buffer.writeBigUInt64BE(BigInt(value))
  return buffer
}

export function greeting(mechanism = "NULL", minor = 1) {
  return bytes(
    [0xff],
    Buffer.alloc(8),
    [0x7f, 3, minor],
    mechanism.padEnd(20, "\0"),
    Buffer.alloc(32),
  )
}

export const longHeader = (flags, size) => bytes([flags | 2], u64(size))

export function frame(body, flags = 0) {
  const data = bytes(body)
  return bytes(data.length > 255 ? longHeader(flags, data.length) : [flags, data.length], data)
}

export const named = (name, ...data) => bytes([name.length], name, ...data)
export const command = (name, ...data) => frame(named(name, ...data), 4)

export const message = (...frames) =>
  bytes(...frames.map((body, i) => frame(body, Number(i < frames.length - 1))))

export const metadata = properties =>
  bytes(
    ...Object.entries<any>(properties).map(([name, value]) =>
      named(name, u32(value.length), value),
    ),
  )

export const ready = (type, more = {}) => command("READY", metadata({"Socket-Type": type, ...more}))

export function withByteChanged(original, at) {
  const changed = Buffer.from(original)
  changed[at] ^= 0x01
  return changed
}
