/** What the benchmarks write into the manual. */
import {readFileSync, writeFileSync} from "node:fs"
import {availableParallelism, cpus} from "node:os"
import {join} from "node:path"
import {format, resolveConfig} from "prettier"

export const ROOT = join(__dirname, "..")

export const row = (cells: string[]): string => `| ${cells.join(" | ")} |`

/** With the version of the package that is measured beside ours, under its usual name. */
export function describeMachine(rival: string, name: string): string {
  const {version} = module.require(`${rival}/package.json`) as {version: string}
  const cores = `${availableParallelism()} cores of ${cpus()[0].model.trim()}`
  return `${cores}, ${process.platform}, Node ${process.versions.node}, ${name} ${version}`
}

/** Replaces what a page has between `<!-- marker -->` and `<!-- /marker -->`. */
export async function writeBlock(page: string, marker: string, text: string): Promise<void> {
  const filepath = join(ROOT, page)
  const generated = new RegExp(`(?<=<!-- ${marker} -->\n)[^]*(?=<!-- /${marker} -->)`)
  const before = readFileSync(filepath, "utf8")
  if (!generated.test(before)) throw new Error(`${page} has no pair of "${marker}" markers`)
  const after = before.replace(generated, `\n${text}\n\n`)
  writeFileSync(filepath, await format(after, {...(await resolveConfig(filepath)), filepath}))
}
