/**
 * The build makes this the global `Buffer` of our own code, and of nobody else's. It is our own copy
 * of the `buffer` package, so it can be mended where that falls short of Node's.
 */
import * as library from "buffer"
import {isUint8Array} from "./builtins.js"

export const {Buffer} = library

type Method = (this: Buffer, ...parameters: unknown[]) => unknown

function mend(owner: object, name: string, improve: (original: Method) => Method): void {
  Reflect.set(owner, name, improve(Reflect.get(owner, name) as Method))
}

const encoder = new TextEncoder()
const decoder = new TextDecoder("utf-8", {ignoreBOM: true})

const isUtf8 = (encoding: unknown): boolean =>
  encoding === undefined || (typeof encoding === "string" && /^utf-?8$/i.test(encoding))

// The package's UTF-8 goes through an array of numbers, and marks bad bytes in its own way.
mend(Buffer, "from", from => {
  return function (value, ...rest) {
    if (typeof value !== "string" || !isUtf8(rest[0])) return from.call(this, value, ...rest)
    return from.call(this, encoder.encode(value).buffer)
  }
})

mend(Buffer.prototype as Buffer, "toString", toString => {
  return function (encoding, ...range) {
    if (isUtf8(encoding)) {
      const [start = 0, end = Infinity] = range as Array<number | undefined>
      return decoder.decode(this.subarray(Math.max(start, 0), Math.max(end, 0)))
    }
    if (encoding !== "base64url") return toString.call(this, encoding, ...range)
    const base64 = toString.call(this, "base64", ...range) as string
    return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")
  }
})

// The package wants a Buffer for these, and a page's own bytes are not in one.
for (const name of ["equals", "copy", "indexOf", "lastIndexOf"]) {
  mend(Buffer.prototype as Buffer, name, method => {
    return function (other, ...rest) {
      const isPlain = isUint8Array(other) && !Buffer.isBuffer(other)
      const bytes = isPlain ? Buffer.from(other.buffer, other.byteOffset, other.length) : other
      return method.call(this, bytes, ...rest)
    }
  })
}
