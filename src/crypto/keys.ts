import type * as NodeCrypto from "node:crypto"
import {joinSecret, secretBytes, wipe} from "../util/bytes.js"
import {borrow, isWasmLoaded, sodium, wipeHeap} from "./wasm.js"

export const KEY_SIZE = 32

/** The DER that wraps a raw X25519 secret key as PKCS #8 (RFC 8410). */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b656e04220420", "hex")

let cached: typeof NodeCrypto | undefined

/** Loaded on first use: it would be a third of this package's start-up time. */
function nodeCrypto(): typeof NodeCrypto {
  return (cached ??= process.getBuiltinModule("node:crypto"))
}

export function randomBytes(length: number): Buffer {
  return nodeCrypto().randomFillSync(secretBytes(length))
}

export function equalInConstantTime(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && nodeCrypto().timingSafeEqual(a, b)
}

/** Works before libsodium has loaded, though ten times more slowly. */
export function publicKeyOf(secretKey: Uint8Array): Buffer {
  return isWasmLoaded() ? deriveWithSodium(secretKey) : deriveWithNode(secretKey)
}

function deriveWithSodium(secretKey: Uint8Array): Buffer {
  const secret = borrow(2 * KEY_SIZE)
  const result = secret + KEY_SIZE
  sodium.HEAPU8.set(secretKey, secret)
  sodium._crypto_scalarmult_base(result, secret)
  wipeHeap(secret, KEY_SIZE)
  return Buffer.from(sodium.HEAPU8.subarray(result, result + KEY_SIZE))
}

function deriveWithNode(secretKey: Uint8Array): Buffer {
  const {createPrivateKey, createPublicKey} = nodeCrypto()
  const key = joinSecret(PKCS8_PREFIX, secretKey)
  const publicKey = createPublicKey(createPrivateKey({key, format: "der", type: "pkcs8"}))
  wipe(key)
  return publicKey.export({format: "der", type: "spki"}).subarray(-KEY_SIZE)
}
