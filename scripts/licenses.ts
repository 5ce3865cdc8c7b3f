/** dist/ holds copies of other packages, and their licences ask to go along. */
import {readdirSync, readFileSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import manifest from "../package.json"

const root = join(__dirname, "..")

export function writeLicenses(): void {
  const names = new Set([...Object.keys(manifest.dependencies), "buffer", "socks"])
  const notices = []
  for (const name of names) {
    const folder = join(root, "node_modules", name)
    const read = (file: string): string => readFileSync(join(folder, file), "utf8")
    const {version, license, dependencies = {}} = JSON.parse(read("package.json"))
    for (const dependency of Object.keys(dependencies)) names.add(dependency)
    const file = readdirSync(folder).find(entry => /^licen[cs]e/i.test(entry))
    notices.push(`== ${name} ${version} (${license}) ==\n\n${file ? read(file).trim() : ""}\n`)
  }
  writeFileSync(join(root, "dist/THIRD-PARTY-LICENSES.txt"), notices.join("\n"))
}
