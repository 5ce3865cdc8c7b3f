/** Reads the manual, in the checkout or in an installed package. */
import {existsSync, readdirSync, readFileSync} from "node:fs"
import {dirname, join} from "node:path"

const FENCED = /^```(\w*)\n([^]*?)^```/gm

export function pagesIn(root: string): string[] {
  const docs = readdirSync(join(root, "docs")).map(name => `docs/${name}`)
  const others = [
    "README.md",
    "CONTRIBUTING.md",
    "CHANGELOG.md",
    "examples/durable-queue/README.md",
  ]
  // The package leaves the benchmarks out.
  if (existsSync(join(root, "bench"))) others.push("bench/README.md")
  return [...others, ...docs].filter(name => name.endsWith(".md"))
}

export function blocksOf(file: string): Array<{language: string; code: string}> {
  const blocks = readFileSync(file, "utf8").matchAll(FENCED)
  return Array.from(blocks, ([, language, code]) => ({language, code}))
}

const proseOf = (file: string) => readFileSync(file, "utf8").replace(FENCED, "")

/** As GitHub makes them. */
function anchorsOf(file: string): string[] {
  return Array.from(proseOf(file).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  )
}

export function deadLinksIn(root: string): string[] {
  return pagesIn(root).flatMap(page => {
    const file = join(root, page)
    const links = Array.from(
      proseOf(file).matchAll(/\]\((?!https?:)([^)]+)\)/g),
      ([, link]) => link,
    )
    const isDead = (link: string) => {
      const [path, anchor] = link.split("#")
      const target = path ? join(dirname(file), path) : file
      return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    }
    return links.filter(isDead).map(link => `${page}: ${link}`)
  })
}
