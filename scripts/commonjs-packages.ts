/**
 * `ws` and `socks` call `require` for Node's modules, which fails in a bundle that is an ES module.
 * So dist/lib/ has a copy of each that asks for those another way.
 */
import {isBuiltin} from "node:module"
import {join} from "node:path"
import {build, type Plugin} from "esbuild"

const withoutRequire: Plugin = {
  name: "without-require",
  setup({onResolve, onLoad}) {
    onResolve({filter: /^[^./]/}, ({path}) =>
      isBuiltin(path) || /^(bufferutil|utf-8-validate)$/.test(path)
        ? {path, namespace: "host"}
        : undefined,
    )
    onLoad({filter: /./, namespace: "host"}, ({path}) => ({
      contents: isBuiltin(path)
        ? `module.exports = process.getBuiltinModule("${path}")`
        : `throw new Error("This optional addon is not bundled")`,
    }))
  },
}

const WHAT_WE_USE = {
  socks: 'export {SocksClient} from "socks"',
  ws: 'export {WebSocket, WebSocketServer} from "ws"',
}

export async function buildCopies(): Promise<void> {
  const root = join(__dirname, "..")
  for (const [name, contents] of Object.entries(WHAT_WE_USE)) {
    await build({
      stdin: {contents, resolveDir: root},
      outfile: join(root, `dist/lib/${name}.js`),
      bundle: true,
      platform: "node",
      target: "node20.19",
      minifyWhitespace: true,
      plugins: [withoutRequire],
    })
  }
}

export function importingCopies(...names: Array<keyof typeof WHAT_WE_USE>): Plugin {
  return {
    name: "importing-copies",
    setup({onResolve}) {
      const filter = new RegExp(`^(${names.join("|")})$`)
      onResolve({filter}, ({path}) => ({path: `./${path}.js`, external: true}))
    },
  }
}
