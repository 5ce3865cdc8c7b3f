/**
 * The I/O thread's program. A one-file bundle has no second file to start a worker from, so the
 * program ships as a string, with libsodium inside. Node reads it only if `background` is used.
 */
import {mkdirSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {build, type Plugin} from "esbuild"
import {WITH_SLIM_LIBSODIUM} from "./libsodium.js"

const root = join(__dirname, "..")

export async function buildIoThread(): Promise<void> {
  const {outputFiles} = await build({
    absWorkingDir: root,
    entryPoints: ["src/background/agent/main.ts"],
    bundle: true,
    platform: "node",
    target: "node20.19",
    ...WITH_SLIM_LIBSODIUM,
    minifyWhitespace: true,
    external: ["bufferutil", "utf-8-validate"],
    write: false,
  })
  const source = JSON.stringify(outputFiles[0].text)
  mkdirSync(join(root, "dist/lib"), {recursive: true})
  writeFileSync(join(root, "dist/lib/io-thread.js"), `module.exports = ${source}\n`)
}

/** What takes the place of src/background/program.ts, to load the built program. */
export const IO_THREAD_LOADERS = {
  cjs: `export const ioThreadProgram = () => ({source: require("./io-thread.js"), requireFrom: __filename})`,
  // In a bundle, the program's own file is the best guess at where its packages are.
  esm: `import source from "./io-thread.js"
    export const ioThreadProgram = () => ({source, requireFrom: process.argv[1]})`,
}

export function loadingIoThread(): Plugin {
  return {
    name: "loading-io-thread",
    setup({onLoad, onResolve}) {
      onLoad({filter: /background[\\/]program\.ts$/}, () => ({contents: IO_THREAD_LOADERS.esm}))
      onResolve({filter: /^\.\/io-thread\.js$/}, ({path, importer}) =>
        importer.endsWith("program.ts") ? {path, external: true} : undefined,
      )
    },
  }
}
