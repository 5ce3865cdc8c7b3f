import {errnoError} from "../util/errors.js"
import {loadNative} from "./native.js"
import {loadWasm} from "./wasm.js"

let loading: Promise<void> | undefined
let loaded = false

/** `node --jitless` has none. */
export const HAS_WEBASSEMBLY = "WebAssembly" in globalThis

/** Throws unless libsodium could be loaded. Making keys does not need it. */
export function assertCryptoCanLoad(): void {
  if (HAS_WEBASSEMBLY) return
  const problem =
    "CURVE needs WebAssembly, which this process does not have (is it run with --jitless?)"
  throw errnoError("ENOTSUP", undefined, `Operation not supported: ${problem}`)
}

/** Starts loading libsodium on first use. Returns nothing to wait for once it is ready. */
export function cryptoLoading(): Promise<void> | undefined {
  if (loaded || !HAS_WEBASSEMBLY) return undefined
  return (loading ??= Promise.all([loadWasm(), loadNative()]).then(() => {
    loaded = true
  }))
}
