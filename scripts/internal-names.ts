/**
 * The property names that only our own code can see, which a minifier may therefore shorten: those that
 * a class or interface in src/ declares, unless they could mean something to anyone else.
 */
import {readdirSync, readFileSync} from "node:fs"
import {dirname, join} from "node:path"
import ts from "typescript"

const root = join(__dirname, "..")

function read(folder: string, pattern: RegExp): string[] {
  const names = readdirSync(folder, {recursive: true, encoding: "utf8"})
  return names
    .filter(name => pattern.test(name))
    .map(name => readFileSync(join(folder, name), "utf8"))
}

function visitAll(texts: string[], visit: (node: ts.Node) => void): void {
  const descend = (node: ts.Node): void => {
    visit(node)
    node.forEachChild(descend)
  }
  for (const text of texts) descend(ts.createSourceFile("x.ts", text, ts.ScriptTarget.Latest))
}

/** The package's declarations must have been built. */
export function internalNames(): RegExp {
  const declared = new Set<string>()
  const spoken = new Set<string>()
  visitAll(read(join(root, "src"), /\.ts$/), node => {
    // A name that is also a string may be looked up by it.
    if (ts.isStringLiteralLike(node)) spoken.add(node.text)
    if (
      (ts.isClassElement(node) || ts.isTypeElement(node)) &&
      node.name &&
      ts.isIdentifier(node.name)
    )
      declared.add(node.name.text)
  })
  const foreign = [
    ...read(join(root, "dist/types"), /\.d\.ts$/),
    ...read(dirname(require.resolve("typescript")), /^lib\.(dom|es).*\.d\.ts$/),
    ...read(join(root, "node_modules/@types/node"), /^buffer.*\.d\.ts$/),
    ...read(join(root, "node_modules/eventemitter3"), /^index\.d\.ts$/),
    // Options become properties by the keys of a table, and libsodium's names are its own.
    ...["options/table.ts", "crypto/wasm.ts"].map(name =>
      readFileSync(join(root, "src", name), "utf8"),
    ),
  ]
  for (const text of foreign) {
    for (const word of text.replace(/\/\*[^]*?\*\//g, "").match(/\w+/g) ?? []) spoken.add(word)
  }
  return new RegExp(`^(${[...declared].filter(name => !spoken.has(name)).join("|")})$`)
}
