import {IS_NODE, isSwitchedOn} from "../platform/node/host.js"
import {viewOf} from "../util/bytes.js"
import {type BackEnd, KEY_SIZE, MAC_SIZE} from "./back-end.js"
import {heapView} from "./wasm.js"

type SecretBox<Result> = (
  output: Uint8Array,
  input: Uint8Array,
  nonce: Uint8Array,
  key: Uint8Array,
) => Result

/** A secret box under a precomputed key is the same box that `crypto_box_afternm` makes. */
interface NativeSodium {
  crypto_scalarmult_base(publicKey: Uint8Array, secretKey: Uint8Array): void
  crypto_secretbox_easy: SecretBox<void>
  crypto_secretbox_open_easy: SecretBox<boolean>
}

/** The optional `sodium-native` package, if the user has installed it and it works. */
export let native: NativeSodium | undefined
export let nativeBackEnd: BackEnd | undefined

export async function loadNative(): Promise<void> {
  // Other runtimes can crash on an addon that they only partly support, and that cannot be caught.
  if (!IS_NODE || isSwitchedOn("PUREZMQ_NO_NATIVE")) return
  // The name is computed so that no bundler tries to take the addon along.
  const name = ["sodium", "native"].join("-")
  try {
    const loaded = (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as {
      default: NativeSodium
    }
    if (!worksInPlace(loaded.default)) return
    native = loaded.default
    nativeBackEnd = backEndOn(native)
  } catch {
    // Missing or broken: WebAssembly makes the same bytes.
  }
}

/** Works in place, in the caller's own bytes. The addon throws if it cannot seal. */
function backEndOn(addon: NativeSodium): BackEnd {
  return {
    seal(key, nonce, head, text, bytes, start) {
      const textAt = start + MAC_SIZE
      const end = textAt + head.length + text.length
      bytes.set(head, textAt)
      bytes.set(text, textAt + head.length)
      const [box, joined] = [viewOf(bytes, start, end), viewOf(bytes, textAt, end)]
      addon.crypto_secretbox_easy(box, joined, nonce, heapView(key, KEY_SIZE))
    },

    open(key, nonce, bytes, start, end) {
      const [box, text] = [viewOf(bytes, start, end), viewOf(bytes, start + MAC_SIZE, end)]
      const isAuthentic = addon.crypto_secretbox_open_easy(
        text,
        box,
        nonce,
        heapView(key, KEY_SIZE),
      )
      return isAuthentic ? text : undefined
    },
  }
}

function worksInPlace(candidate: NativeSodium): boolean {
  const [box, nonce, key] = [new Uint8Array(17).fill(7), new Uint8Array(24), new Uint8Array(32)]
  const text = box.subarray(16)
  candidate.crypto_secretbox_easy(box, text, nonce, key)
  const hidden = text[0] !== 7
  return hidden && candidate.crypto_secretbox_open_easy(text, box, nonce, key) && text[0] === 7
}
