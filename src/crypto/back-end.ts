/** NaCl's box under a precomputed key: XSalsa20 and Poly1305. A box is its MAC, then the encrypted text. */

export const KEY_SIZE = 32
export const NONCE_SIZE = 24
export const MAC_SIZE = 16

/** The address of a key in WebAssembly memory, where it can be wiped and the collector makes no copy. */
export type KeyAddress = number

/** One build of libsodium. Both make the same bytes. */
export interface BackEnd {
  /** Writes a box of `head` and then `text` to `bytes`, from `start`. Throws if it cannot. */
  seal(
    key: KeyAddress,
    nonce: Uint8Array,
    head: Uint8Array,
    text: Uint8Array,
    bytes: Uint8Array,
    start: number,
  ): void

  /**
   * The text of the box `bytes[start, end)`, or undefined if that is not authentic. The box may be
   * overwritten. The text is only lent: it lasts until the next call, or until `bytes` changes.
   */
  open(
    key: KeyAddress,
    nonce: Uint8Array,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): Uint8Array | undefined
}
