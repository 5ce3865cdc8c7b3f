/**
 * Builds dist/ in two forms, each of which holds one copy of the code:
 *
 * - CommonJS, which Node loads for both `require` and `import`. It is bundled, because loading
 *   many files is slow.
 * - ES modules, for bundlers only: an ESM bundle cannot `require` Node's built-in modules.
 *
 * The code goes in dist/lib/. Each entry point is a small facade beside that.
 */
import {mkdirSync, rmSync, writeFileSync} from "node:fs"
import {basename, join} from "node:path"
import {build, type BuildOptions, type Plugin} from "esbuild"
import {version} from "../package.json"
import {buildBrowser} from "./browser.js"
import {buildCopies, importingCopies} from "./commonjs-packages.js"
import {buildCommonJs} from "./commonjs.js"
import {buildDeclarations} from "./declarations.js"
import {buildIoThread, loadingIoThread} from "./io-thread.js"
import {buildLibsodium} from "./libsodium.js"
import {writeLicenses} from "./licenses.js"

const root = join(__dirname, "..")
const dist = join(root, "dist")

/** The entry points that share the internals. */
const CORE = ["index", "draft", "v5-compat"]
/** The entry points that are built on those alone. */
const LAYERS = ["native"]

const COMMON: BuildOptions = {
  absWorkingDir: root,
  bundle: true,
  packages: "external",
  platform: "node",
  target: "node20.19",
}

/** Leaves imports of the core's entry points as imports, of the facades in `folder`. */
function importingCore(folder: string, extension: string): Plugin[] {
  const filter = new RegExp(`^\\.\\.?/(${CORE.join("|")})\\.js$`)
  const toFacade = (path: string): string => `${folder}/${basename(path, ".js")}${extension}`
  return [
    {
      name: "importing-core",
      setup: ({onResolve}) =>
        onResolve({filter}, ({path}) => ({path: toFacade(path), external: true})),
    },
  ]
}

/** Returns the names that each entry point exports. */
async function buildEsm(names: string[], options: BuildOptions): Promise<Map<string, string[]>> {
  const {metafile} = await build({
    ...COMMON,
    ...options,
    entryPoints: names.map(name => `src/${name}.ts`),
    outdir: "dist/lib",
    outExtension: {".js": ".mjs"},
    format: "esm",
    metafile: true,
  })
  return new Map(names.map(name => [name, metafile.outputs[`dist/lib/${name}.mjs`].exports]))
}

/**
 * Node finds the named exports in plain assignments. With no `__esModule` mark, every tool takes
 * the whole module for the default export.
 */
function writeFacades(name: string, exported: string[], implementation: string): void {
  const assignments = exported.map(key => `exports.${key} = all.${key}\n`).join("")
  writeFileSync(
    join(dist, `${name}.js`),
    `"use strict"\nconst all = ${implementation}\n${assignments}`,
  )
  const from = `from "./lib/${name}.mjs"`
  writeFileSync(
    join(dist, `${name}.mjs`),
    `import * as all ${from}\nexport * ${from}\nexport default all\n`,
  )
}

async function buildCore(): Promise<void> {
  for (const [name, exported] of await buildEsm(CORE, {
    splitting: true,
    chunkNames: "[name]-[hash]",
    plugins: [loadingIoThread(), importingCopies("socks", "ws")],
  })) {
    writeFacades(name, exported, `require("./lib/core.js")["${name}"]`)
  }
}

async function buildLayers(): Promise<void> {
  await build({
    ...COMMON,
    entryPoints: LAYERS.map(name => `src/${name}.ts`),
    outdir: "dist/lib",
    plugins: importingCore("..", ".js"),
  })
  for (const [name, exported] of await buildEsm(LAYERS, {
    plugins: importingCore("..", ".mjs"),
  })) {
    writeFacades(name, exported, `require("./lib/${name}.js")`)
  }
  await build({
    ...COMMON,
    entryPoints: ["src/cli/main.ts"],
    outfile: "dist/cli.js",
    define: {PACKAGE_VERSION: JSON.stringify(version)},
    plugins: importingCore(".", ".js"),
  })
}

async function buildTypes(): Promise<void> {
  await buildDeclarations([...CORE, ...LAYERS, "browser"])
  // The browser's entry point is an ES module only, and its declarations have to say so.
  writeFileSync(join(dist, "types/browser.d.mts"), 'export * from "./browser.js"\n')
}

rmSync(dist, {recursive: true, force: true})
mkdirSync(join(dist, "lib"), {recursive: true})
void Promise.all([
  buildCommonJs(CORE),
  buildCore(),
  buildLayers(),
  buildCopies(),
  buildLibsodium(),
  buildIoThread(),
  buildTypes().then(buildBrowser),
]).then(writeLicenses)
