import {readFileSync} from "node:fs"
import {join, resolve} from "node:path"

export interface ThreadProgram {
  readonly source: string
  /** The file from which it looks for packages. */
  readonly requireFrom: string
}

/**
 * Read as we load, so that it matches this code even if the package is replaced later. The path is
 * right from src/background/ and from dist/internal/. Nothing is there if a bundler has moved us.
 */
const installed = readIfThere(join(__dirname, "../../dist/internal/purezmq-io-thread.cjs"))

/** The I/O thread runs the installed packages. Only in a bundle does it bring copies of its own. */
export function ioThreadProgram(): ThreadProgram {
  const source =
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- a bundler follows this, and Node never gets to it
    installed ?? (require("../../dist/internal/purezmq-io-thread-standalone.cjs") as string)
  return {source, requireFrom: resolve(__filename)}
}

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8")
  } catch {
    return undefined
  }
}
