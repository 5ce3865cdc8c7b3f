/**
 * Builds dist/browser.mjs: the same source, with the modules that touch the host swapped for those in
 * src/browser/. esbuild fails the build if one of them lacks an export, or if Node's is still reached.
 */
import {readFileSync} from "node:fs"
import {join, relative, resolve} from "node:path"
import {build, type Plugin} from "esbuild"
import {internalNames} from "./internal-names.js"

const root = join(__dirname, "..")
const source = join(root, "src")

const STAND_INS: Record<string, string> = {
  "runtime/host": "runtime/host",
  "runtime/clock": "runtime/clock",
  "runtime/async-context": "runtime/lifetime",
  "runtime/exit": "runtime/lifetime",
  "runtime/keep-alive": "runtime/lifetime",
  "runtime/stalls": "runtime/lifetime",
  "crypto/host": "crypto",
  "crypto/native": "crypto",
  "mechanisms/curve/load": "curve",
  "transports/schemes": "schemes",
  "transports/subnets": "node-only",
  "transports/threads/process-wide": "node-only",
  "background/background-endpoints": "node-only",
  "connections/datagram-endpoint": "node-only",
  "connections/links/datagram-link": "node-only",
  "connections/links/raw-link": "node-only",
  "sockets/rehearsal": "node-only",
  "patterns/draft": "node-only",
  "connections/links/neglect": "runtime/lifetime",
  ieee754: "codecs",
  "base64-js": "codecs",
  "node:os": "builtins",
  "node:util/types": "builtins",
}

const swapping: Plugin = {
  name: "swapping",
  setup({onResolve}) {
    onResolve({filter: /./}, ({path, resolveDir}) => {
      const name = path.startsWith(".") ? relative(source, resolve(resolveDir, path)) : path
      const standIn = STAND_INS[name.replaceAll("\\", "/").replace(/\.js$/, "")]
      return standIn ? {path: join(source, "browser", `${standIn}.ts`)} : undefined
    })
  },
}

/** esbuild's `inject` would reach the `buffer` package too, and so put every module behind a wrapper. */
const supplyingBuffer: Plugin = {
  name: "supplying-buffer",
  setup({onLoad}) {
    const supplier = join(source, "browser/buffer.ts")
    onLoad({filter: /\.ts$|z85-codec/}, ({path}) => {
      if (path === supplier || path.endsWith("codecs.ts")) return undefined
      const text = readFileSync(path, "utf8")
      if (/import \{.*\bBuffer\b/.test(text)) return undefined
      return {contents: `import {Buffer} from ${JSON.stringify(supplier)};${text}`, loader: "ts"}
    })
  },
}

export async function buildBrowser(): Promise<void> {
  await build({
    absWorkingDir: root,
    entryPoints: [join(source, "browser.ts")],
    outdir: "dist",
    outExtension: {".js": ".mjs"},
    chunkNames: "lib/browser-[name]-[hash]",
    splitting: true,
    bundle: true,
    format: "esm",
    platform: "browser",
    target: "es2022",
    // So that it is within its size limit even if the program's build does not minify.
    minify: true,
    mangleProps: internalNames(),
    // The program's bundler makes this a chunk of its own, which the first use of CURVE fetches.
    external: ["libsodium-wrappers"],
    plugins: [swapping, supplyingBuffer],
  })
}
