import {ownCopy, secretBytes, viewOf} from "../util/bytes.js"
import {KEY_SIZE, randomBytes} from "./keys.js"
import {native} from "./native.js"
import {allocate, borrow, giveBack, heapView, sodium, wipeHeap} from "./wasm.js"

export const NONCE_SIZE = 24
export const MAC_SIZE = 16

/** Below this many bytes, calling into the addon costs more than its speed saves. */
export const NATIVE_THRESHOLD = 768

const TAGGED_OVERHEAD = MAC_SIZE + 1
const SLOT_SIZE = KEY_SIZE + NONCE_SIZE

/**
 * A key for NaCl boxes. It lives in WebAssembly memory, beside room for a nonce, until `wipe`.
 * A box is its MAC followed by the encrypted text.
 */
export class BoxKey {
  /** The tag byte of the box that {@link openTagged} last opened. */
  tag = 0
  #slot = allocate(SLOT_SIZE)

  /**
   * Computes the shared key. Undefined if `publicKey` has low order, which makes the key
   * predictable.
   */
  static agree(publicKey: Uint8Array, secretKey: Uint8Array): BoxKey | undefined {
    const key = new BoxKey()
    const theirs = borrow(2 * KEY_SIZE)
    const ours = theirs + KEY_SIZE
    sodium.HEAPU8.set(publicKey, theirs)
    sodium.HEAPU8.set(secretKey, ours)
    const status = sodium._crypto_box_beforenm(key.#slot, theirs, ours)
    wipeHeap(ours, KEY_SIZE)
    if (status === 0) return key
    key.wipe()
    return undefined
  }

  static random(): BoxKey {
    const key = new BoxKey()
    const bytes = randomBytes(KEY_SIZE)
    sodium.HEAPU8.set(bytes, key.#slot)
    bytes.fill(0)
    return key
  }

  /** For the handshake, whose plaintexts can contain keys: no copy of `text` is left behind. */
  seal(text: Uint8Array, nonce: Uint8Array): Buffer {
    const box = secretBytes(MAC_SIZE + text.length)
    box.set(text, MAC_SIZE)
    this.sealInPlace(box, 0, box.length, nonce)
    return box
  }

  /** For the handshake, like {@link seal}. Undefined if the box is not authentic. */
  open(box: Uint8Array, nonce: Uint8Array): Buffer | undefined {
    const copy = secretBytes(box.length)
    copy.set(box)
    const opened = this.#openWithWasm(copy, 0, copy.length, nonce, true)
    return opened ? copy.subarray(MAC_SIZE) : undefined
  }

  /** Turns `bytes[start, end)`, which holds room for the MAC and then the text, into a box. */
  sealInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array): void {
    if (native !== undefined && end - start >= NATIVE_THRESHOLD) {
      const [box, text] = [viewOf(bytes, start, end), viewOf(bytes, start + MAC_SIZE, end)]
      native.crypto_secretbox_easy(box, text, nonce, this.#bytes)
      return
    }
    const box = borrow(end - start)
    sodium.HEAPU8.set(viewOf(bytes, start, end), box)
    this.#seal(box, end - start, nonce)
    bytes.set(heapView(box, end - start), start)
    giveBack(box)
  }

  /** Writes to `bytes`, from `start`, a box that holds the byte `tag` and then `text`. */
  sealTagged(
    tag: number,
    text: Uint8Array,
    nonce: Uint8Array,
    bytes: Uint8Array,
    start: number,
  ): void {
    const size = TAGGED_OVERHEAD + text.length
    if (native !== undefined && size >= NATIVE_THRESHOLD) {
      bytes[start + MAC_SIZE] = tag
      bytes.set(text, start + TAGGED_OVERHEAD)
      this.sealInPlace(bytes, start, start + size, nonce)
      return
    }
    const box = borrow(size)
    sodium.HEAPU8[box + MAC_SIZE] = tag
    sodium.HEAPU8.set(text, box + TAGGED_OVERHEAD)
    this.#seal(box, size, nonce)
    bytes.set(heapView(box, size), start)
    giveBack(box)
  }

  /** If the box in `bytes[start, end)` is authentic, leaves its text after the MAC. */
  openInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array): boolean {
    if (native === undefined || end - start < NATIVE_THRESHOLD) {
      return this.#openWithWasm(bytes, start, end, nonce, false)
    }
    const [box, text] = [viewOf(bytes, start, end), viewOf(bytes, start + MAC_SIZE, end)]
    return native.crypto_secretbox_open_easy(text, box, nonce, this.#bytes)
  }

  /** The reverse of {@link sealTagged}: the text in memory of its own, if the box is authentic. */
  openTagged(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array): Buffer | undefined {
    const size = end - start
    if (size < TAGGED_OVERHEAD) return undefined
    if (native !== undefined && size >= NATIVE_THRESHOLD) {
      if (!this.openInPlace(bytes, start, end, nonce)) return undefined
      this.tag = bytes[start + MAC_SIZE]
      return ownCopy(bytes, start + TAGGED_OVERHEAD, end)
    }
    const box = borrow(size)
    try {
      sodium.HEAPU8.set(viewOf(bytes, start, end), box)
      if (!this.#open(box, size, nonce)) return undefined
      this.tag = sodium.HEAPU8[box + MAC_SIZE]
      return ownCopy(heapView(box + TAGGED_OVERHEAD, size - TAGGED_OVERHEAD))
    } finally {
      giveBack(box)
    }
  }

  wipe(): void {
    if (this.#slot === 0) return
    wipeHeap(this.#slot, SLOT_SIZE)
    sodium._free(this.#slot)
    this.#slot = 0
  }

  get #key(): number {
    if (this.#slot === 0) throw new Error("This key has been wiped")
    return this.#slot
  }

  get #bytes(): Uint8Array {
    return heapView(this.#key, KEY_SIZE)
  }

  #seal(box: number, size: number, nonce: Uint8Array): void {
    const key = this.#key
    sodium.HEAPU8.set(nonce, key + KEY_SIZE)
    sodium._crypto_box_easy_afternm(box, box + MAC_SIZE, size - MAC_SIZE, 0, key + KEY_SIZE, key)
  }

  #open(box: number, size: number, nonce: Uint8Array): boolean {
    const key = this.#key
    sodium.HEAPU8.set(nonce, key + KEY_SIZE)
    return (
      sodium._crypto_box_open_easy_afternm(box + MAC_SIZE, box, size, 0, key + KEY_SIZE, key) === 0
    )
  }

  #openWithWasm(
    bytes: Uint8Array,
    start: number,
    end: number,
    nonce: Uint8Array,
    isSecret: boolean,
  ): boolean {
    const size = end - start
    if (size < MAC_SIZE) return false
    const box = borrow(size)
    sodium.HEAPU8.set(viewOf(bytes, start, end), box)
    const opened = this.#open(box, size, nonce)
    if (opened) bytes.set(heapView(box, end - start), start)
    if (isSecret) wipeHeap(box, size)
    giveBack(box)
    return opened
  }
}
