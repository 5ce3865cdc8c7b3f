import {createRequire} from "node:module"

/**
 * The I/O thread's code, and a path from which it can find optional packages. The build replaces
 * this module with one that bundlers can follow; run from source, it uses what was last built.
 */
export function ioThreadProgram(): {source: string; requireFrom: string | undefined} {
  const source = createRequire(__filename)("../../dist/lib/io-thread.js") as string
  return {source, requireFrom: __filename}
}
