/**
 * Builds dist/ in two forms, each of which holds one copy of the code:
 *
 * - CommonJS, which Node loads for both `require` and `import`. It is bundled into one file,
 *   because loading many would double the start-up time.
 * - ES modules, for bundlers only: an ESM bundle cannot `require` Node's built-in modules.
 */
import {execFileSync} from "node:child_process"
import {rmSync, writeFileSync} from "node:fs"
import {basename, join} from "node:path"
import {build, type BuildOptions, type Plugin} from "esbuild"
import {version} from "../package.json"

const root = join(__dirname, "..")
const dist = join(root, "dist")

const common: BuildOptions = {
  absWorkingDir: root,
  outdir: dist,
  bundle: true,
  packages: "external",
  platform: "node",
  target: "node20.19",
}

/** The entry points that share the internals. The others are built on these alone. */
const CORE = ["index", "draft"]

async function main(): Promise<void> {
  rmSync(dist, {recursive: true, force: true})
  const {metafile} = await build({
    ...common,
    entryPoints: CORE.map(name => `src/${name}.ts`),
    format: "esm",
    splitting: true,
    chunkNames: "core",
    outExtension: {".js": ".mjs"},
    metafile: true,
  })

  const contents = CORE.map(name => `export * as ${name} from "./src/${name}.js"`).join("\n")
  await build({
    ...common,
    stdin: {contents, resolveDir: root},
    outdir: undefined,
    outfile: join(dist, "core.js"),
    format: "cjs",
    // `require` works where `import()` does not, such as under Jest.
    supported: {"dynamic-import": false},
  })
  for (const name of CORE) writeFacade(name, metafile.outputs[`dist/${name}.mjs`].exports)

  await buildLayer("v5-compat", "src/v5-compat.ts", "esm")
  await buildLayer("v5-compat", "src/v5-compat.ts", "cjs")
  await buildLayer("cli", "src/cli/main.ts", "cjs")

  const tsc = require.resolve("typescript/bin/tsc")
  const declarations = [
    "--declaration",
    "--emitDeclarationOnly",
    "--noCheck",
    "--outDir",
    "dist/types",
  ]
  execFileSync(process.execPath, [tsc, ...declarations], {cwd: root, stdio: "inherit"})
}

/** Bundles an entry point that imports the core instead of containing it. */
async function buildLayer(name: string, source: string, format: "cjs" | "esm"): Promise<void> {
  const extension = format === "esm" ? ".mjs" : ".js"
  const filter = new RegExp(`^\\.\\./(${CORE.join("|")})\\.js$`)
  const coreIsExternal: Plugin = {
    name: "core-is-external",
    setup: ({onResolve}) =>
      onResolve({filter}, ({path}) => ({
        path: `./${basename(path, ".js")}${extension}`,
        external: true,
      })),
  }
  await build({
    ...common,
    entryPoints: {[name]: source},
    format,
    outExtension: {".js": extension},
    define: {PACKAGE_VERSION: JSON.stringify(version)},
    plugins: [coreIsExternal],
  })
}

/** Plain assignments, from which Node can tell the named exports. */
function writeFacade(name: string, exported: string[]): void {
  const lines = [
    '"use strict"',
    'Object.defineProperty(exports, "__esModule", {value: true})',
    `const {${name}} = require("./core.js")`,
    ...exported.filter(key => key !== "default").map(key => `exports.${key} = ${name}.${key}`),
    'Object.defineProperty(exports, "default", {value: exports})',
  ]
  writeFileSync(join(dist, `${name}.js`), lines.join("\n") + "\n")
}

void main()
