/**
 * Builds dist/ in two forms, each of which holds one copy of the code:
 *
 * - CommonJS, which Node loads for both `require` and `import`. It is bundled into one file,
 *   because loading many would double the start-up time.
 * - ES modules, for bundlers only: an ESM bundle cannot `require` Node's built-in modules.
 */
import {execFileSync} from "node:child_process"
import {rmSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {build, type BuildOptions} from "esbuild"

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

/** The entry points that share the internals. The others are built on `index` alone. */
const CORE = ["index", "draft"]
const LAYERS: Record<string, string> = {}

async function main(): Promise<void> {
  rmSync(dist, {recursive: true, force: true})
  const {metafile} = await build({
    ...common,
    entryPoints: {...Object.fromEntries(CORE.map(name => [name, `src/${name}.ts`])), ...LAYERS},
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
