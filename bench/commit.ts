import {execFileSync} from "node:child_process"
import {existsSync, mkdirSync, rmSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {ROOT} from "./docs.js"

export interface BuiltCommit {
  readonly name: string
  readonly library: string
}

/** Builds an earlier commit with its own dependencies and its own scripts, or finds it built. */
export function buildCommit(revision: string): BuiltCommit {
  const git = (...words: string[]): Buffer =>
    execFileSync("git", words, {cwd: ROOT, maxBuffer: Infinity})
  const hash = String(git("rev-parse", "--verify", "--short", `${revision}^{commit}`)).trim()
  // Not inside node_modules, where TypeScript would emit no declarations.
  const folder = join(ROOT, ".bench-cache", hash)
  const done = join(folder, ".built")
  if (!existsSync(done)) {
    process.stderr.write(`Building ${hash}\n`)
    rmSync(folder, {recursive: true, force: true})
    mkdirSync(folder, {recursive: true})
    execFileSync("tar", ["-x"], {cwd: folder, input: git("archive", hash)})
    execFileSync("npm", ["ci", "--ignore-scripts"], {cwd: folder})
    execFileSync("npm", ["run", "build"], {cwd: folder})
    writeFileSync(done, "")
  }
  return {name: `purezmq at ${hash}`, library: join(folder, "dist/index.js")}
}
