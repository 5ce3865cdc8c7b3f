import {existsSync, readFileSync} from "node:fs"
import {dirname, relative, resolve} from "node:path"
import ts from "typescript"

function target(file, specifier) {
  return resolve(dirname(file), specifier).replace(/\.js$/, ".ts")
}

function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, "utf8"))
    .importedFiles.filter(({fileName}) => fileName.startsWith("."))
    .map(({fileName}) => target(file, fileName))
    .filter(existsSync)
}

/** The chain of imports that leads from `file` to `goal`, if there is one. */
function chain(file, goal, seen = new Set()) {
  if (file === goal) return [file]
  if (seen.has(file) || !existsSync(file)) return undefined
  seen.add(file)
  for (const next of importsOf(file)) {
    const rest = chain(next, goal, seen)
    if (rest) return [file, ...rest]
  }
  return undefined
}

/** Refuses imports that go round in a circle. The usual rule for this overlooks type imports. */
export const noCycles = {
  create(context) {
    const {filename, cwd} = context
    const seen = new Set()
    return {
      "ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration[source]"({source}) {
        if (!source.value.startsWith(".")) return
        const circle = chain(target(filename, source.value), filename, seen)
        const names = circle?.map(file => relative(cwd, file)).join(" → ")
        if (names) context.report({node: source, message: `This import leads back here: ${names}`})
      },
    }
  },
}
