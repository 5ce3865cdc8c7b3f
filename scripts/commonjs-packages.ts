import {isBuiltin} from "node:module"
import type {Plugin} from "esbuild"

const PACKAGES = /^(ws|socks)$/

/**
 * For the ES module build. These packages `require` Node's modules, which fails in a bundle that is
 * an ES module, so that build has a copy of them which asks for those another way.
 */
export const embeddingCommonJs: Plugin = {
  name: "embedding-commonjs",
  setup({onResolve, onLoad}) {
    onResolve({filter: PACKAGES}, ({path}) => ({path: require.resolve(path)}))
    onResolve({filter: /^[^./]/}, ({path, importer, kind}) => {
      if (kind !== "require-call" || !importer.includes("node_modules")) return undefined
      if (isBuiltin(path) || /^(bufferutil|utf-8-validate)$/.test(path))
        return {path, namespace: "host"}
      return {path: require.resolve(path, {paths: [importer]})}
    })
    onLoad({filter: /./, namespace: "host"}, ({path}) => ({
      contents: isBuiltin(path)
        ? `module.exports = process.getBuiltinModule("${path}")`
        : `throw new Error("This optional addon is not bundled")`,
    }))
  },
}
