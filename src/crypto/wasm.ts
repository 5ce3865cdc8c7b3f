import {assertCanOpenFiles} from "../platform/node/host.js"
import {viewOf} from "../util/bytes.js"
import {type BackEnd, MAC_SIZE, NONCE_SIZE} from "./back-end.js"

/**
 * libsodium's WebAssembly exports, called directly. The wrappers' API allocates on every call,
 * which triples the cost of a small box, and frees keys without wiping them. The exports are not
 * a documented API, so the version is pinned and the tests compare the two.
 */
export interface SodiumExports {
  /** Replaced whenever the memory grows, so never keep it across a `_malloc`. */
  HEAPU8: Uint8Array
  _malloc(size: number): number
  _free(pointer: number): void
  _crypto_scalarmult_base(publicKey: number, secretKey: number): number
  _crypto_box_beforenm(shared: number, publicKey: number, secretKey: number): number
  _crypto_box_easy_afternm: BoxFunction
  _crypto_box_open_easy_afternm: BoxFunction
}

/** The length is 64 bits wide, and so takes two arguments. Returns 0 on success. */
type BoxFunction = (
  output: number,
  input: number,
  lengthLow: number,
  lengthHigh: 0,
  nonce: number,
  key: number,
) => number

export let sodium: SodiumExports
export let memcmp: (a: Uint8Array, b: Uint8Array) => boolean
let isLoaded = false
/** The working memory of one operation. It only grows, as WebAssembly's memory does. */
const scratch = {address: 0, size: 0}

export function isWasmLoaded(): boolean {
  return isLoaded
}

export async function loadWasm(): Promise<void> {
  assertCanOpenFiles()
  const wrappers = (await import("libsodium-wrappers")).default
  await wrappers.ready
  sodium = (wrappers as unknown as {libsodium: SodiumExports}).libsodium
  memcmp = (a, b) => wrappers.memcmp(a, b)
  isLoaded = true
}

export function allocate(size: number): number {
  const pointer = sodium._malloc(size)
  if (pointer === 0) throw new RangeError(`libsodium has no room for ${size} bytes`)
  return pointer
}

/** It is the caller's until the next call. */
export function scratchOf(size: number): number {
  if (size > scratch.size) {
    sodium._free(scratch.address)
    scratch.address = scratch.size = 0
    scratch.address = allocate(size)
    scratch.size = size
  }
  return scratch.address
}

/** Valid until the next `allocate` or `scratchOf`. */
export function heapView(pointer: number, size: number): Uint8Array {
  return new Uint8Array(sodium.HEAPU8.buffer, pointer, size)
}

export function wipeHeap(pointer: number, size: number): void {
  sodium.HEAPU8.fill(0, pointer, pointer + size)
}

/** Works in place, on a copy in the scratch memory: the nonce, and then the box. */
export const wasmBackEnd: BackEnd = {
  seal(key, nonce, head, text, bytes, start) {
    const size = head.length + text.length
    const nonceAt = scratchOf(NONCE_SIZE + MAC_SIZE + size)
    const boxAt = nonceAt + NONCE_SIZE
    const textAt = boxAt + MAC_SIZE
    const heap = sodium.HEAPU8
    heap.set(nonce, nonceAt)
    heap.set(head, textAt)
    heap.set(text, textAt + head.length)
    if (sodium._crypto_box_easy_afternm(boxAt, textAt, size, 0, nonceAt, key) !== 0)
      throw new Error("libsodium could not seal a box")
    bytes.set(heapView(boxAt, MAC_SIZE + size), start)
  },

  open(key, nonce, bytes, start, end) {
    const size = end - start
    const nonceAt = scratchOf(NONCE_SIZE + size)
    const boxAt = nonceAt + NONCE_SIZE
    const textAt = boxAt + MAC_SIZE
    const heap = sodium.HEAPU8
    heap.set(nonce, nonceAt)
    heap.set(viewOf(bytes, start, end), boxAt)
    const status = sodium._crypto_box_open_easy_afternm(textAt, boxAt, size, 0, nonceAt, key)
    return status === 0 ? heapView(textAt, size - MAC_SIZE) : undefined
  },
}
