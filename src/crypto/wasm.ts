import {assertCanOpenFiles} from "../platform/node/host.js"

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

const SCRATCH_SIZE = 128 * 1024

export let sodium: SodiumExports
export let memcmp: (a: Uint8Array, b: Uint8Array) => boolean
let scratch = 0

export function isWasmLoaded(): boolean {
  return scratch !== 0
}

export async function loadWasm(): Promise<void> {
  assertCanOpenFiles()
  const wrappers = (await import("libsodium-wrappers")).default
  await wrappers.ready
  sodium = (wrappers as unknown as {libsodium: SodiumExports}).libsodium
  memcmp = (a, b) => wrappers.memcmp(a, b)
  scratch = allocate(SCRATCH_SIZE)
}

export function allocate(size: number): number {
  const pointer = sodium._malloc(size)
  if (pointer === 0) throw new RangeError(`libsodium has no room for ${size} bytes`)
  return pointer
}

/** Working memory for one operation: the fixed scratch area if it is large enough. */
export function borrow(size: number): number {
  return size <= SCRATCH_SIZE ? scratch : allocate(size)
}

export function giveBack(pointer: number): void {
  if (pointer !== scratch) sodium._free(pointer)
}

/** Valid until the next `allocate` or `borrow`. */
export function heapView(pointer: number, size: number): Uint8Array {
  return sodium.HEAPU8.subarray(pointer, pointer + size)
}

export function wipeHeap(pointer: number, size: number): void {
  sodium.HEAPU8.fill(0, pointer, pointer + size)
}
