import {secretBytes} from "../util/bytes.js"
import {KEY_SIZE, randomBytes} from "./keys.js"
import {native} from "./native.js"
import {allocate, borrow, giveBack, sodium, wipeHeap} from "./wasm.js"

export const NONCE_SIZE = 24
export const MAC_SIZE = 16

/** Below this many bytes, calling into the addon costs more than its speed saves. */
export const NATIVE_THRESHOLD = 768

const SLOT_SIZE = KEY_SIZE + NONCE_SIZE

/**
 * A key for NaCl boxes. It lives in WebAssembly memory, beside room for a nonce, until `wipe`.
 * A box is its MAC followed by the encrypted text.
 */
export class BoxKey {
  #slot = allocate(SLOT_SIZE)

  /** The key that two parties share. Nothing if `publicKey` has low order, and so forces the key. */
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

  /** For the handshake, whose texts can hold keys: no copy of `text` is left behind. */
  seal(text: Uint8Array, nonce: Uint8Array): Buffer {
    const box = secretBytes(MAC_SIZE + text.length)
    box.set(text, MAC_SIZE)
    this.sealInPlace(box, 0, box.length, nonce)
    return box
  }

  /** For the handshake, like {@link seal}. Nothing if the box is not authentic. */
  open(box: Uint8Array, nonce: Uint8Array): Buffer | undefined {
    const copy = secretBytes(box.length)
    copy.set(box)
    const opened = this.#openWithWasm(copy, 0, copy.length, this.#withNonce(nonce), true)
    return opened ? copy.subarray(MAC_SIZE) : undefined
  }

  /** Turns `bytes[start, end)`, which holds room for the MAC and then the text, into a box. */
  sealInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array): void {
    const key = this.#withNonce(nonce)
    const size = end - start
    if (native !== undefined && size >= NATIVE_THRESHOLD) {
      const [box, text] = [view(bytes, start, end), view(bytes, start + MAC_SIZE, end)]
      native.crypto_secretbox_easy(box, text, nonce, view(sodium.HEAPU8, key, key + KEY_SIZE))
      return
    }
    const box = borrow(size)
    const heap = sodium.HEAPU8
    heap.set(view(bytes, start + MAC_SIZE, end), box + MAC_SIZE)
    sodium._crypto_box_easy_afternm(box, box + MAC_SIZE, size - MAC_SIZE, 0, key + KEY_SIZE, key)
    bytes.set(view(heap, box, box + size), start)
    giveBack(box)
  }

  /** If the box in `bytes[start, end)` is authentic, leaves its text after the MAC. */
  openInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array): boolean {
    const key = this.#withNonce(nonce)
    if (native === undefined || end - start < NATIVE_THRESHOLD) {
      return this.#openWithWasm(bytes, start, end, key, false)
    }
    const [box, text] = [view(bytes, start, end), view(bytes, start + MAC_SIZE, end)]
    const keyBytes = view(sodium.HEAPU8, key, key + KEY_SIZE)
    return native.crypto_secretbox_open_easy(text, box, nonce, keyBytes)
  }

  wipe(): void {
    if (this.#slot === 0) return
    wipeHeap(this.#slot, SLOT_SIZE)
    sodium._free(this.#slot)
    this.#slot = 0
  }

  #withNonce(nonce: Uint8Array): number {
    if (this.#slot === 0) throw new Error("This key has been wiped")
    sodium.HEAPU8.set(nonce, this.#slot + KEY_SIZE)
    return this.#slot
  }

  #openWithWasm(
    bytes: Uint8Array,
    start: number,
    end: number,
    key: number,
    secret: boolean,
  ): boolean {
    const size = end - start
    const box = borrow(size)
    const text = box + MAC_SIZE
    const heap = sodium.HEAPU8
    heap.set(view(bytes, start, end), box)
    const opened =
      sodium._crypto_box_open_easy_afternm(text, box, size, 0, key + KEY_SIZE, key) === 0
    if (opened) bytes.set(view(heap, text, box + size), start + MAC_SIZE)
    if (secret) wipeHeap(box, size)
    giveBack(box)
    return opened
  }
}

function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start)
}
