/** The cryptography that the host itself provides. A page has `browser.ts` in its place. */

import type * as NodeCrypto from "node:crypto"
import {joinSecret, wipe} from "../util/bytes.js"

/** The DER that wraps a raw X25519 secret key as PKCS #8 (RFC 8410). */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b656e04220420", "hex")

/** Loaded at its first use. It adds a megabyte to the heap, which every full collection has to mark. */
function nodeCrypto(): typeof NodeCrypto {
  return process.getBuiltinModule("node:crypto")
}

export function timingSafeEqual(a: Uint8Array, b: Uint8Array): boolean {
  return nodeCrypto().timingSafeEqual(a, b)
}

export function fillRandom(bytes: Buffer): Buffer {
  return nodeCrypto().randomFillSync(bytes)
}

/** X25519 without libsodium, where the host has that as a synchronous call. */
export const derivePublicKey: ((secretKey: Uint8Array) => Buffer) | undefined = secretKey => {
  const {createPrivateKey, createPublicKey} = nodeCrypto()
  const key = joinSecret(PKCS8_PREFIX, secretKey)
  const publicKey = createPublicKey(createPrivateKey({key, format: "der", type: "pkcs8"}))
  wipe(key)
  return publicKey.export({format: "der", type: "spki"}).subarray(-secretKey.length)
}
