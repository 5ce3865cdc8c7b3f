/**
 * The build injects this as the global `Buffer` of our code only. It is our own copy of the
 * `buffer` package, so it can be patched where it differs from Node's.
 */
import * as bufferPackage from "buffer"
import {isUint8Array} from "./builtins.js"

export const {Buffer} = bufferPackage

type Method = (this: Buffer, ...parameters: unknown[]) => unknown

function patch(owner: object, name: string, wrap: (original: Method) => Method): void {
  Reflect.set(owner, name, wrap(Reflect.get(owner, name) as Method))
}

const encoder = new TextEncoder()
const decoder = new TextDecoder("utf-8", {ignoreBOM: true})

const isUtf8 = (encoding: unknown): boolean =>
  encoding === undefined || (typeof encoding === "string" && /^utf-?8$/i.test(encoding))

// The package's UTF-8 goes through an array of numbers, and marks bad bytes in its own way.
patch(Buffer, "from", from => {
  return function (value, ...rest) {
    if (typeof value !== "string" || !isUtf8(rest[0])) return from.call(this, value, ...rest)
    return from.call(this, encoder.encode(value).buffer)
  }
})

patch(Buffer.prototype as Buffer, "toString", toString => {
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
  patch(Buffer.prototype as Buffer, name, method => {
    return function (other, ...rest) {
      const isPlain = isUint8Array(other) && !Buffer.isBuffer(other)
      const bytes = isPlain ? Buffer.from(other.buffer, other.byteOffset, other.length) : other
      return method.call(this, bytes, ...rest)
    }
  })
}
