import {readFileSync} from "node:fs"
import {dirname, join, resolve} from "node:path"

export interface ThreadProgram {
  readonly source: string
  /** The file from which it looks for packages. */
  readonly requireFrom: string
}

/** An ES module bundle has no `__filename`, and then the program's own file is the best guess. */
const ownFile = resolve(
  typeof __filename === "string" ? __filename : (process.argv.at(1) ?? process.execPath),
)

/** The tests run this file from src/. */
const buildFolder = join(
  dirname(ownFile),
  ownFile.endsWith("program.ts") ? "../../../dist/internal" : ".",
)

/**
 * Read as we load, so that it matches this code even if the package is replaced later. Nothing is
 * there if a bundler has moved us.
 */
const installed = readIfThere(join(buildFolder, "purezmq-io-thread.cjs"))

/** The I/O thread runs the installed packages. Only in a bundle does it bring copies of its own. */
export function ioThreadProgram(): ThreadProgram {
  const source =
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- a bundler follows this, and Node never gets to it
    installed ?? (require("./purezmq-io-thread-standalone.cjs") as string)
  return {source, requireFrom: ownFile}
}

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8")
  } catch {
    return undefined
  }
}
