import {join} from "node:path"
import {buildSync} from "esbuild"

/** Turns a program into one plain file, so that no loader is part of what is measured. */
export function compile(name: string, scratch: string): string {
  const outfile = join(scratch, `${name}.js`)
  const entryPoints = [join(__dirname, "programs", `${name}.ts`)]
  buildSync({entryPoints, outfile, bundle: true, platform: "node"})
  return outfile
}
