/**
 * Builds what Node loads. Most of the time that `require` takes goes on parsing, so the parts that a
 * plain tcp program never uses are files of their own, each read at its first use.
 */
import {readFileSync, writeFileSync} from "node:fs"
import {dirname, join, relative, resolve} from "node:path"
import {transform} from "esbuild"
import {type OutputChunk, type Plugin, rollup} from "rollup"
import {IO_THREAD_LOADERS} from "./io-thread.js"

const source = join(__dirname, "../src")
const output = join(__dirname, "../dist/lib")

/** By their paths in src/. A part may import from the core, but not from another part. */
const PARTS = {
  background: /^background\//,
  services: /^sockets\/services\//,
  websocket: /^transports\/websocket\/|zws-link/,
  udp: /^transports\/udp|\/datagram-/,
  ipc: /^transports\/(ipc|named-pipe|socket-file)/,
  proxying: /^transports\/socks/,
}

/** What the core needs only now and then. Nothing may use these, or the parts, while it loads. */
const ON_DEMAND = ["eventemitter3", "z85-codec", "node:dns"]

const COPIES: Record<string, string> = {socks: "./socks.js", "libsodium-wrappers": "./libsodium.js"}

const PROGRAM = join(source, "background/program.ts")
const ENTRY = "\0core"

const ON_FIRST_USE = `/** Stands for a module until something is read from it. */
const onFirstUse = load => new globalThis.Proxy({}, {get: (_, name) => load()[name]});`

function compiling(entryPoints: string[]): Plugin {
  return {
    name: "compiling",
    resolveId(path, importer = "") {
      if (path === ENTRY || path.startsWith(source)) return path
      if (path in COPIES) return {id: COPIES[path], external: true}
      const isOurs = path.startsWith(".") && importer !== PROGRAM
      return isOurs && resolve(dirname(importer), path.replace(/js$/, "ts"))
    },
    // Within `connect`, and not a moment later, when a program may be counting on a short wait.
    renderDynamicImport: ({targetModuleId}) =>
      targetModuleId === "./libsodium.js" ? {left: "Promise.resolve(require(", right: "))"} : null,
    async load(path) {
      if (path === ENTRY) {
        const paths = entryPoints.map(name => JSON.stringify(join(source, `${name}.ts`)))
        return entryPoints.map((name, i) => `export * as "${name}" from ${paths[i]}`).join("\n")
      }
      if (path === PROGRAM) return IO_THREAD_LOADERS.cjs
      return (await transform(readFileSync(path, "utf8"), {loader: "ts", target: "node20.19"})).code
    },
  }
}

function partOf(path: string): string {
  const name = relative(source, path).replaceAll("\\", "/")
  return Object.entries(PARTS).find(([, pattern]) => pattern.test(name))?.[0] ?? "core"
}

function deferImports({code}: OutputChunk): string {
  const deferred = code.replace(
    /^var (\S+) = (require\('(.+)'\));$/gm,
    (line, name, call, path) => {
      const isPart = path.startsWith("./")
      if (!isPart && !ON_DEMAND.includes(path)) return line
      if (code.includes(`Default(${name})`))
        throw new Error(`Import ${path} by names, and not as *`)
      return `var ${name} = onFirstUse(() => (${name} = ${call}${isPart ? "(exports)" : ""}));`
    },
  )
  return deferred.replace("'use strict';", `$&\n${ON_FIRST_USE}`)
}

/** A part is handed its core. `require` could give it another, if a test runner has emptied the cache. */
function asFunctionOfCore({name, code, imports}: OutputChunk): string {
  const other = imports.find(path => path.replace(/\.js$/, "") in PARTS)
  if (other) throw new Error(`The part "${name}" imports from ${other}`)
  const [line, core] = /^var (\S+) = require\('\.\/core\.js'\);$/m.exec(code) ?? []
  if (line === undefined) throw new Error(`The part "${name}" does not import the core as expected`)
  return `'use strict';\nmodule.exports = (function (${core}) {\nconst exports = {};\n${code.replace(line, "")}\nreturn exports;\n});\n`
}

export async function buildCommonJs(entryPoints: string[]): Promise<void> {
  const build = await rollup({
    input: {core: ENTRY},
    plugins: [compiling(entryPoints)],
    preserveEntrySignatures: "allow-extension",
    makeAbsoluteExternalsRelative: false,
    treeshake: {moduleSideEffects: "no-external"},
    onwarn(warning) {
      if (warning.code !== "CIRCULAR_CHUNK") throw new Error(warning.message)
    },
  })
  const {output: chunks} = await build.generate({
    format: "cjs",
    chunkFileNames: "[name].js",
    manualChunks: partOf,
    hoistTransitiveImports: false,
    generatedCode: {arrowFunctions: true, objectShorthand: true},
    // `require` works where `import()` does not, such as under Jest.
    dynamicImportInCjs: false,
  })
  for (const chunk of chunks as OutputChunk[]) {
    const code = chunk.isEntry ? deferImports(chunk) : asFunctionOfCore(chunk)
    writeFileSync(join(output, chunk.fileName), code)
  }
}
