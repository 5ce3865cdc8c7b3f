import {loadNative} from "./native.js"
import {loadWasm} from "./wasm.js"

let loading: Promise<void> | undefined
let loaded = false

/** Starts loading libsodium on first use. Returns nothing to wait for once it is ready. */
export function cryptoLoading(): Promise<void> | undefined {
  if (loaded) return undefined
  return (loading ??= Promise.all([loadWasm(), loadNative()]).then(() => {
    loaded = true
  }))
}
