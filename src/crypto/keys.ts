import {secretBytes} from "../util/bytes.js"
import {invalid} from "../util/errors.js"
import {KEY_SIZE} from "./back-end.js"
import {derivePublicKey, fillRandom, timingSafeEqual} from "./host.js"
import {native} from "./native.js"
import {isWasmLoaded, scratchOf, sodium, wipeHeap} from "./wasm.js"

export function randomBytes(length: number): Buffer {
  return fillRandom(secretBytes(length))
}

export function equalInConstantTime(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b)
}

export function canDeriveKeys(): boolean {
  return isWasmLoaded() || derivePublicKey !== undefined
}

/** In Node, works before libsodium has loaded, though ten times more slowly. */
export function publicKeyOf(secretKey: Uint8Array): Buffer {
  if (native !== undefined) {
    const publicKey = Buffer.alloc(KEY_SIZE)
    native.crypto_scalarmult_base(publicKey, secretKey)
    return publicKey
  }
  if (isWasmLoaded()) return deriveWithSodium(secretKey)
  if (derivePublicKey) return derivePublicKey(secretKey)
  throw invalid("In a browser, await loadCrypto() before making or deriving a key")
}

function deriveWithSodium(secretKey: Uint8Array): Buffer {
  const secret = scratchOf(2 * KEY_SIZE)
  const result = secret + KEY_SIZE
  sodium.HEAPU8.set(secretKey, secret)
  const status = sodium._crypto_scalarmult_base(result, secret)
  wipeHeap(secret, KEY_SIZE)
  if (status !== 0) throw new Error("libsodium could not derive a public key")
  return Buffer.from(sodium.HEAPU8.subarray(result, result + KEY_SIZE))
}
