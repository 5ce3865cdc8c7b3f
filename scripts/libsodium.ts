/**
 * libsodium for Node. Its CommonJS file is three times the size of its ES module, for a fallback without
 * WebAssembly, and we call none of the wrappers. Parsing those would double a first CURVE connection's
 * time. So the ES module is converted, behind as much of the wrappers' interface as we use.
 */
import {join} from "node:path"
import {build, type BuildOptions, type Plugin} from "esbuild"

const root = join(__dirname, "..")

const WRAPPERS = `
import create from "libsodium"
const getRandomValue = () => process.getBuiltinModule("node:crypto").randomBytes(4).readUInt32LE()
const wrappers = {
  ready: create({getRandomValue}).then(libsodium => {
    if (libsodium._sodium_init() < 0) throw new Error("libsodium could not be initialised")
    wrappers.libsodium = libsodium
  }),
}
export default wrappers`

const withoutWrappers: Plugin = {
  name: "without-wrappers",
  setup({onResolve, onLoad}) {
    onResolve({filter: /^libsodium-wrappers$/}, ({path}) => ({path, namespace: "slim"}))
    onLoad({filter: /./, namespace: "slim"}, () => ({contents: WRAPPERS, resolveDir: root}))
  },
}

export const WITH_SLIM_LIBSODIUM = {
  plugins: [withoutWrappers],
  // The ES module looks for its own URL, which CommonJS does not have.
  define: {"import.meta.url": '"file:///"'},
} satisfies BuildOptions

export async function buildLibsodium(): Promise<void> {
  await build({
    ...WITH_SLIM_LIBSODIUM,
    entryPoints: ["libsodium-wrappers"],
    outfile: join(root, "dist/lib/libsodium.js"),
    bundle: true,
    platform: "node",
    target: "node20.19",
    minifyWhitespace: true,
  })
}
