import {errnoError} from "../util/errors.js"
import {loadOnce} from "../util/once.js"
import {loadNative} from "./native.js"
import {loadWasm} from "./wasm.js"

let loaded = false

const load = loadOnce(async () => {
  await loadWasm()
  // Second, because it is optional: it would take a shortage that passes for its absence.
  await loadNative()
  loaded = true
})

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
  return loaded || !HAS_WEBASSEMBLY ? undefined : load()
}
