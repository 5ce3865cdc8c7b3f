import {readShortString, shortString} from "./commands.js"
import {ProtocolError} from "./errors.js"
import {MAX_PROPERTIES} from "./limits.js"

export type Property = readonly [name: string, value: Buffer]

const NAME = /^[\w.+-]+$/

export function encodeMetadata(properties: readonly Property[]): Buffer {
  return Buffer.concat(
    properties.flatMap(([name, value]) => {
      const size = Buffer.alloc(4)
      size.writeUInt32BE(value.length)
      return [shortString(Buffer.from(name, "latin1")), size, value]
    }),
  )
}

/** The values are views of `bytes`. */
export function parseMetadata(bytes: Buffer): Property[] {
  const properties: Property[] = []
  for (let at = 0; at < bytes.length;) {
    const name = readShortString(bytes, at)?.toString("latin1")
    if (name === undefined) throw badMetadata("a name is truncated")
    if (!NAME.test(name)) throw badMetadata("a name is empty or has invalid characters")
    const start = at + 1 + name.length + 4
    at = start > bytes.length ? Infinity : start + bytes.readUInt32BE(start - 4)
    if (at > bytes.length) throw badMetadata(`the value of ${name} is truncated`)
    if (properties.push([name, bytes.subarray(start, at)]) > MAX_PROPERTIES) {
      throw badMetadata(`there are more than ${MAX_PROPERTIES} properties`)
    }
  }
  return properties
}

/** Names are case-insensitive. As in libzmq, the last of several counts. */
export function findProperty(properties: readonly Property[], name: string): Buffer | undefined {
  const wanted = name.toLowerCase()
  return properties.findLast(([candidate]) => candidate.toLowerCase() === wanted)?.[1]
}

export function badMetadata(problem: string): ProtocolError {
  return new ProtocolError("ERR_ZMTP_INVALID_METADATA", `invalid metadata: ${problem}`)
}
