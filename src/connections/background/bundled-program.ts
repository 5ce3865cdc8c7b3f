/** Takes the place of `program.ts` in the build for bundlers, which has no file of its own. */
import {resolve} from "node:path"
// @ts-expect-error -- the build writes it, beside this code
import source from "./purezmq-io-thread-standalone.cjs"
import type {ThreadProgram} from "./program.js"

export function ioThreadProgram(): ThreadProgram {
  // The program's own file is the best guess at where sodium-native is.
  return {source: source as string, requireFrom: resolve(process.argv.at(1) ?? process.execPath)}
}
