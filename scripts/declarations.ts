/**
 * Builds dist/types/: one file for each entry point, with only the types that its exports lead to.
 * They have to compile on TypeScript 4.9, and for every target and `lib`.
 */
import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {rollup} from "rollup"
import {dts} from "rollup-plugin-dts"
import ts from "typescript"

const root = join(__dirname, "..")

/** `entries` are the names of files in src/. The types that they share go in the first. */
export async function buildDeclarations(entries: string[]): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "purezmq-types-"))
  try {
    emit(entries, folder)
    await bundle(entries, folder)
  } finally {
    rmSync(folder, {recursive: true})
  }
}

/** Writes a declaration file for each source file. `npm run typecheck` does the checking. */
function emit(entries: string[], outDir: string): void {
  const {config} = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile)
  const {options} = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const program = ts.createProgram(
    entries.map(name => join(root, "src", `${name}.ts`)),
    {...options, declaration: true, emitDeclarationOnly: true, noCheck: true, outDir},
  )
  const {diagnostics} = program.emit(undefined, undefined, undefined, true, {
    afterDeclarations: [withoutPrivateMembers],
  })
  if (diagnostics.length > 0)
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)))
}

/** They are nobody's business, and `#private` does not compile for ES5. */
const withoutPrivateMembers: ts.TransformerFactory<ts.SourceFile | ts.Bundle> = context => {
  const visit = (node: ts.Node): ts.Node | undefined =>
    isPrivateMember(node) ? undefined : ts.visitEachChild(node, visit, context)
  return file => ts.visitEachChild(file, visit, context)
}

/** A private constructor stays, since it is what forbids `new`. */
function isPrivateMember(node: ts.Node): boolean {
  if (!ts.isClassElement(node) || node.name === undefined) return false
  const isMarked = (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0
  return isMarked || ts.isPrivateIdentifier(node.name)
}

async function bundle(entries: string[], folder: string): Promise<void> {
  const paths = entries.map(name => join(folder, `${name}.d.ts`))
  const build = await rollup({
    input: Object.fromEntries(entries.map((name, i) => [name, paths[i]])),
    external: /^node:/,
    preserveEntrySignatures: "allow-extension",
    plugins: [dts()],
    onwarn({message}) {
      throw new Error(message)
    },
  })
  await build.write({
    dir: join(root, "dist/types"),
    entryFileNames: "[name].d.ts",
    // A program that emits declarations of its own could not name a type in any other chunk.
    manualChunks: {[entries[0]]: [paths[0]]},
    minifyInternalExports: false,
    // Since TypeScript 6, Node's types are loaded only on request.
    banner: '/// <reference types="node" />',
  })
}
