/**
 * Builds dist/. The code is in dist/internal/, and each path that a program can import is a small
 * generated file, so that `require` and `import` reach one copy of it.
 */
import {mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync} from "node:fs"
import {dirname, join} from "node:path"
import {type BuildOptions, buildSync} from "esbuild"
import {version} from "../package.json"
import {buildDeclarations} from "./declarations.js"

process.chdir(join(__dirname, ".."))

/** Each file of src/ that is an entry point, and the paths that lead to it. */
const ENTRIES = {
  index: ["index", "lib", "lib/index"],
  draft: ["draft", "lib/draft"],
  "v5-compat": ["v5-compat", "lib/compat"],
  native: ["lib/native"],
}

const FOR_NODE: BuildOptions = {platform: "node", target: "node20.19"}
/** Jest has no `import()`, so that becomes `require`. */
const WITH_INSTALLED_PACKAGES: BuildOptions = {
  packages: "external",
  supported: {"dynamic-import": false},
}
const WITH_COPY_OF_WS = {
  "process.env.WS_NO_BUFFER_UTIL": '"1"',
  "process.env.WS_NO_UTF_8_VALIDATE": '"1"',
}

/** `iconv-lite`, beneath `whatwg-encoding`, loads these only for encodings that we never name. */
const UNUSED_TABLES = "./tables/*"

/** The folders of the packages that a bundle holds a copy of. */
const copied = new Set<string>()

/** Returns the code, and the names that it exports. */
function bundle(options: BuildOptions): {code: string; names: string[]} {
  const result = buildSync({
    ...options,
    absWorkingDir: process.cwd(),
    bundle: true,
    metafile: true,
    write: false,
  })
  for (const path of Object.keys(result.metafile.inputs))
    for (const folder of /^.*node_modules\/[^/]+/.exec(path) ?? []) copied.add(folder)
  return {
    code: result.outputFiles[0].text,
    names: Object.values(result.metafile.outputs)[0].exports,
  }
}

function write(path: string, text: string, mode?: number): void {
  mkdirSync(dirname(join("dist", path)), {recursive: true})
  writeFileSync(join("dist", path), text, {mode})
}

function buildLibrary(): void {
  const lines = Object.keys(ENTRIES).map((name, i) => `export * as entry${i} from "./${name}.js"`)
  const stdin = {contents: lines.join("\n"), resolveDir: "src"}
  const external = ["*/purezmq-io-thread-standalone.cjs"]
  const commonJs: BuildOptions = {...FOR_NODE, ...WITH_INSTALLED_PACKAGES, external}
  write("internal/core.cjs", bundle({...commonJs, stdin}).code)

  // For bundlers. `ws`, `socks` and `iconv-lite` ask for Node's modules with `require`, which an ES module lacks.
  const {code} = bundle({
    ...FOR_NODE,
    stdin,
    format: "esm",
    conditions: ["purezmq-bundled"],
    external: [
      ...external,
      UNUSED_TABLES,
      "libsodium-wrappers",
      "eventemitter3",
      "fastest-levenshtein",
      "z85-codec",
    ],
    define: WITH_COPY_OF_WS,
    banner: {js: "const require = process.getBuiltinModule;"},
  })
  write("internal/core.mjs", code)

  const define = {PACKAGE_VERSION: JSON.stringify(version)}
  write("internal/cli.cjs", bundle({...commonJs, entryPoints: ["src/cli/main.ts"], define}).code)
  write("cli.js", '#!/usr/bin/env node\nrequire("./internal/cli.cjs")\n', 0o755)
}

/** Node finds named exports in plain assignments. With no `__esModule`, all take the whole for the default. */
function buildEntryFiles(): void {
  for (const [i, [name, paths]] of Object.entries(ENTRIES).entries()) {
    const {names} = bundle({
      ...FOR_NODE,
      packages: "external",
      external: ["*.cjs"],
      format: "esm",
      entryPoints: [`src/${name}.ts`],
    })
    for (const path of paths) {
      const root = path.includes("/") ? ".." : "."
      const assignments = names.map(key => `exports.${key} = entry.${key}\n`).join("")
      write(
        `${path}.js`,
        `"use strict"\nconst entry = require("${root}/internal/core.cjs").entry${i}\n${assignments}`,
      )
      const exported = `export const {${names.join(", ")}} = entry\nexport default entry\n`
      write(
        `${path}.mjs`,
        `import {entry${i} as entry} from "${root}/internal/core.mjs"\n${exported}`,
      )
      if (path !== name) write(`types/${path}.d.ts`, `export * from "${root}/${name}.js"\n`)
    }
  }
}

/** See src/connections/background/program.ts. */
function buildIoThread(): void {
  const from = 'process.getBuiltinModule("node:worker_threads").workerData.requireFrom'
  const js = `"use strict"; var require = process.getBuiltinModule("node:module").createRequire(${from});`
  const thread: BuildOptions = {
    ...FOR_NODE,
    entryPoints: ["src/connections/background/agent/main.ts"],
    format: "iife",
    banner: {js},
  }
  write("internal/purezmq-io-thread.cjs", bundle({...thread, ...WITH_INSTALLED_PACKAGES}).code)
  // libsodium's ES module looks for its own URL, which a string does not have.
  const define = {...WITH_COPY_OF_WS, "import.meta.url": '"file:///"'}
  const {code} = bundle({
    ...thread,
    define,
    // Keys reach the thread already parsed.
    external: ["whatwg-encoding"],
    supported: {"dynamic-import": false},
    minifyWhitespace: true,
  })
  write("internal/purezmq-io-thread-standalone.cjs", `module.exports = ${JSON.stringify(code)}\n`)
}

/** The `browser` field of src/package.json swaps the modules that need Node. */
function buildBrowser(): void {
  const {code} = bundle({
    entryPoints: ["src/browser.ts"],
    format: "esm",
    target: "es2022",
    inject: ["src/platform/browser/buffer.ts"],
    // The program's bundler makes this a chunk of its own, which the first use of CURVE fetches.
    external: ["libsodium-wrappers"],
    minify: true,
  })
  write("browser.mjs", code)
  write("types/browser.d.mts", 'export * from "./browser.js"\n')
}

function writeLicenses(): void {
  const notices = [...copied].sort().map(folder => {
    const read = (file: string): string => readFileSync(join(folder, file), "utf8")
    const {name, version, license} = JSON.parse(read("package.json"))
    const file = readdirSync(folder).find(entry => /^licen[cs]e/i.test(entry))
    return `== ${name} ${version} (${license}) ==\n\n${file ? read(file).trim() : ""}\n`
  })
  write("THIRD-PARTY-LICENSES.txt", notices.join("\n"))
}

rmSync("dist", {recursive: true, force: true})
buildLibrary()
buildEntryFiles()
buildIoThread()
buildBrowser()
writeLicenses()
void buildDeclarations([...Object.keys(ENTRIES), "browser"])
