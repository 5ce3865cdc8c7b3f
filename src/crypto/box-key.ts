import {EMPTY, joinSecret, secretBytes, wipe} from "../util/bytes.js"
import {type BackEnd, KEY_SIZE, type KeyAddress, MAC_SIZE} from "./back-end.js"
import {randomBytes} from "./keys.js"
import {nativeBackEnd} from "./native.js"
import {allocate, scratchOf, sodium, wasmBackEnd, wipeHeap} from "./wasm.js"

/** Below this many bytes, calling into the addon costs more than its speed saves. */
export const NATIVE_THRESHOLD = 768

/** A key for NaCl boxes. It lives in WebAssembly memory until `wipe`. */
export class BoxKey {
  #address: KeyAddress | undefined = allocate(KEY_SIZE)

  /** Computes the shared key. Undefined if `publicKey` has low order, which makes the key predictable. */
  static agree(publicKey: Uint8Array, secretKey: Uint8Array): BoxKey | undefined {
    const key = new BoxKey()
    const theirs = scratchOf(2 * KEY_SIZE)
    const ours = theirs + KEY_SIZE
    sodium.HEAPU8.set(publicKey, theirs)
    sodium.HEAPU8.set(secretKey, ours)
    const status = sodium._crypto_box_beforenm(key.#key, theirs, ours)
    wipeHeap(ours, KEY_SIZE)
    if (status === 0) return key
    key.wipe()
    return undefined
  }

  static random(): BoxKey {
    const key = new BoxKey()
    const bytes = randomBytes(KEY_SIZE)
    sodium.HEAPU8.set(bytes, key.#key)
    wipe(bytes)
    return key
  }

  /** See {@link BackEnd.seal}. */
  seal(
    nonce: Uint8Array,
    head: Uint8Array,
    text: Uint8Array,
    bytes: Uint8Array,
    start: number,
  ): void {
    backEndFor(text.length).seal(this.#key, nonce, head, text, bytes, start)
  }

  /** See {@link BackEnd.open}. */
  open(nonce: Uint8Array, bytes: Uint8Array, start: number, end: number): Uint8Array | undefined {
    if (end - start < MAC_SIZE) return undefined
    return backEndFor(end - start).open(this.#key, nonce, bytes, start, end)
  }

  /** For a text that may hold a key. Sealing encrypts every copy that it makes. */
  sealSecret(nonce: Uint8Array, text: Uint8Array): Buffer {
    const box = secretBytes(MAC_SIZE + text.length)
    this.seal(nonce, EMPTY, text, box, 0)
    return box
  }

  /** The reverse. It leaves `box` as it is, and the text nowhere but in the result. */
  openSecret(nonce: Uint8Array, box: Uint8Array): Buffer | undefined {
    const lent = this.open(nonce, joinSecret(box), 0, box.length)
    const text = lent && joinSecret(lent)
    wipe(lent)
    return text
  }

  wipe(): void {
    if (this.#address === undefined) return
    wipeHeap(this.#address, KEY_SIZE)
    sodium._free(this.#address)
    this.#address = undefined
  }

  get #key(): KeyAddress {
    if (this.#address === undefined) throw new Error("This key has been wiped")
    return this.#address
  }
}

function backEndFor(size: number): BackEnd {
  return size >= NATIVE_THRESHOLD && nativeBackEnd ? nativeBackEnd : wasmBackEnd
}
