/**
 * Builds dist/browser.mjs: the same source, with the modules that touch the host swapped for those in
 * src/browser/. esbuild fails the build if one of them lacks an export, or if Node's is still reached.
 */
import {join, relative, resolve} from "node:path"
import {build, type Plugin} from "esbuild"

const root = join(__dirname, "..")
const source = join(root, "src")

const STAND_INS: Record<string, string> = {
  "runtime/host": "runtime/host",
  "runtime/clock": "runtime/clock",
  "runtime/exit": "runtime/lifetime",
  "runtime/keep-alive": "runtime/lifetime",
  "runtime/stalls": "runtime/lifetime",
  "crypto/host": "crypto",
  "crypto/native": "crypto",
  "transports/schemes": "schemes",
  "transports/tcp-address": "node-only",
  "transports/threads/process-wide": "node-only",
  "background/background-endpoints": "node-only",
  "connections/datagram-endpoint": "node-only",
  "connections/links/datagram-link": "node-only",
  "connections/links/raw-link": "node-only",
  "sockets/rehearsal": "node-only",
  "patterns/draft": "node-only",
  "connections/links/neglect": "runtime/lifetime",
  "node:os": "builtins",
  "node:util/types": "builtins",
}

const swapping: Plugin = {
  name: "swapping",
  setup({onResolve}) {
    onResolve({filter: /^(\.|node:)/}, ({path, resolveDir}) => {
      const name = path.startsWith(".") ? relative(source, resolve(resolveDir, path)) : path
      const standIn = STAND_INS[name.replaceAll("\\", "/").replace(/\.js$/, "")]
      return standIn ? {path: join(source, "browser", `${standIn}.ts`)} : undefined
    })
  },
}

export async function buildBrowser(): Promise<void> {
  await build({
    absWorkingDir: root,
    entryPoints: [join(source, "browser.ts")],
    outfile: join(root, "dist/browser.mjs"),
    bundle: true,
    format: "esm",
    platform: "browser",
    target: "es2022",
    // So that it is within its size limit even if the program's build does not minify.
    minify: true,
    // The program's bundler makes this a chunk of its own, which the first use of CURVE fetches.
    external: ["libsodium-wrappers"],
    inject: [join(source, "browser/buffer.ts")],
    plugins: [swapping],
  })
}
