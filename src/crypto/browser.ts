/** Takes the place of `host.ts` and `native.ts` in a page. */
import {memcmp} from "./wasm.js"

export function fillRandom(bytes: Buffer): Buffer {
  return crypto.getRandomValues(bytes as Buffer<ArrayBuffer>)
}

/** Nothing is compared before libsodium has loaded. */
export function timingSafeEqual(a: Uint8Array, b: Uint8Array): boolean {
  return memcmp(a, b)
}

export const derivePublicKey = undefined

export const native = undefined
export const nativeBackEnd = undefined
export const loadNative = (): Promise<void> => Promise.resolve()
