/** The cryptography that the host itself provides. `browser/` has another version of this file. */

import {createPrivateKey, createPublicKey, randomFillSync} from "node:crypto"
import {joinSecret, wipe} from "../util/bytes.js"

/** The DER that wraps a raw X25519 secret key as PKCS #8 (RFC 8410). */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b656e04220420", "hex")

export {timingSafeEqual} from "node:crypto"

export function fillRandom(bytes: Buffer): Buffer {
  return randomFillSync(bytes)
}

/** X25519 without libsodium, where the host has that as a synchronous call. */
export const derivePublicKey: ((secretKey: Uint8Array) => Buffer) | undefined = secretKey => {
  const key = joinSecret(PKCS8_PREFIX, secretKey)
  const publicKey = createPublicKey(createPrivateKey({key, format: "der", type: "pkcs8"}))
  wipe(key)
  return publicKey.export({format: "der", type: "spki"}).subarray(-secretKey.length)
}
