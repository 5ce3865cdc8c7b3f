import {isUint8Array} from "node:util/types"
import {decode, encode} from "z85-codec"
import {asBuffer} from "../util/bytes.js"
import {invalid} from "../util/errors.js"

const NOT_Z85 = /[^0-9a-zA-Z.\-:+=^!/*?&<>()[\]{}@%$#]/

/** Z85 (RFC 32), the text form of CURVE keys. Errors never quote the input: it may be a secret. */
export const z85 = {
  /** Encodes bytes, whose number must be a multiple of 4. */
  encode(bytes: Uint8Array): string {
    if (!isUint8Array(bytes)) throw new TypeError("Z85 can only encode a Uint8Array or Buffer")
    const text = encode(bytes)
    if (text === null) throw invalid(`Z85 encodes a multiple of 4 bytes, not ${bytes.length}`)
    return text
  },

  /** Decodes text, whose length must be a multiple of 5. */
  decode(text: string): Buffer {
    if (typeof text !== "string") throw new TypeError("Z85 can only decode a string")
    const stray = text.search(NOT_Z85)
    if (stray >= 0) throw invalid(`character ${stray + 1} is not in the Z85 alphabet`)
    const bytes = decode(text)
    if (bytes === null) throw invalid(`Z85 text has a multiple of 5 characters, not ${text.length}`)
    // Five characters can encode more than 32 bits, and the codec silently wraps around.
    if (encode(bytes) !== text) throw invalid("a group of five Z85 characters exceeds 32 bits")
    return asBuffer(bytes)
  },
}
