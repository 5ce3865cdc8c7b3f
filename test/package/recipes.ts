/** Reads the recipes from docs/overrides.md, so that what is tested is what people copy. */
import {assert} from "chai"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {ROOT} from "../support/child.js"
import {packed} from "./support.js"

const PAGE = readFileSync(join(ROOT, "docs/overrides.md"), "utf8")

export type Dependants = "version 6" | "version 5" | "both"

export interface Recipe {
  manifest: Record<string, object>
  files: Record<string, string | Buffer>
}

/** The text under a heading: first its own, and then that of each subsection. */
function section(title: string): string[] {
  const text = PAGE.split(/^## /m).find(part => part.startsWith(`${title}\n`))
  assert.exists(text, title)
  return text.split(/^### /m)
}

function blocks(text: string, language: string): string[] {
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(
    ([, code]) => code,
  )
}

/** A project that has these dependencies, and follows the page for this package manager. */
export function recipe(dependants: Dependants, manager: string, dependencies: object): Recipe {
  const [common, ...subsections] = section(`Dependants on ${dependants}`)
  const text = common + subsections.find(part => part.startsWith(`${manager}\n`))

  const manifest: Recipe["manifest"] = {dependencies}
  for (const code of blocks(text, "json"))
    for (const [field, entries] of Object.entries<object>(JSON.parse(`{${code}}`)))
      manifest[field] = {...manifest[field], ...entries}

  const files: Recipe["files"] = {"purezmq.tgz": readFileSync(packed())}
  for (const code of blocks(text, "yaml")) files["pnpm-workspace.yaml"] = code
  const [withTable] = section("Dependants on version 5")
  for (const [, name, content] of withTable.matchAll(/^\| `(.+?)` +\| `(.+)` +\|$/gm))
    files[`zeromq-v5/${name}`] = content
  return {manifest, files}
}

/** The expressions that name the library: the project's own, and that of the dependant `jmp`. */
export function checks(): string[] {
  const [text] = section("Which library was loaded")
  return blocks(text, "sh").map(line => /^node -p "(.*)"$/m.exec(line)[1])
}
