import {errnoError} from "../util/errors.js"
import {loadOnce} from "../util/once.js"
import {loadNative} from "./native.js"
import {loadWasm} from "./wasm.js"

declare const WebAssembly: {Memory: new (limits: {initial: number}) => object}

let loaded = false

const load = loadOnce(async () => {
  assertHasAddressSpace()
  await loadWasm()
  // Loaded second because its errors are ignored: a temporary failure, such as running out of file
  // descriptors, would be mistaken for the addon not being installed.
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

/** V8 reserves gigabytes for each WebAssembly memory. If libsodium cannot get its own, it ends the process. */
function assertHasAddressSpace(): void {
  try {
    new WebAssembly.Memory({initial: 1})
  } catch {
    const problem =
      "CURVE needs more address space than ulimit -v allows: raise that, or run node with --disable-wasm-trap-handler"
    throw errnoError("ENOMEM", undefined, `Cannot allocate memory: ${problem}`)
  }
}

/** Starts loading libsodium on first use. Returns undefined once it is ready. */
export function cryptoLoading(): Promise<void> | undefined {
  return loaded || !HAS_WEBASSEMBLY ? undefined : load()
}
