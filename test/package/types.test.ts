/** The declarations under old and new compilers, with zeromq.js's beside them to show what is fair. */
import {cpSync} from "node:fs"
import {join} from "node:path"
import {ROOT} from "../support/child.js"
import {packed, project, run} from "./support.js"

/** Those before 18.18 do not declare `Symbol.dispose`, and so would hide no reliance on it. */
const OLD_NODE_TYPES = "18.11.18"

const COMPILERS: Array<[typescript: string, nodeTypes: string, settings: string[]]> = [
  ["4.9", OLD_NODE_TYPES, ["es5 commonjs", "es2020 node16"]],
  ["5.4", OLD_NODE_TYPES, ["es2015 commonjs", "es2020 node16", "esnext node16"]],
  ["7", "24", ["es2015 nodenext", "esnext preserve"]],
]

const SHARED = ["program.ts", "deep-imports.ts"]

for (const [typescript, nodeTypes, settings] of COMPILERS) {
  describe(`TypeScript ${typescript}`, () => {
    let home: string
    before(() => {
      const dependencies = {typescript, "@types/node": nodeTypes, zeromq: `file:${packed()}`}
      home = project(`typescript-${typescript}`, {dependencies})
      for (const side of ["ours", "theirs"])
        cpSync(join(ROOT, "interop/types"), join(home, side), {recursive: true})
      cpSync(join(ROOT, "node_modules/zeromq"), join(home, "theirs/node_modules/zeromq"), {
        recursive: true,
        filter: path => !path.endsWith("zeromq/build"),
      })
    })

    for (const [target, module] of settings.map(setting => setting.split(" "))) {
      function compile(side: string, files: string[]): void {
        const flags = `--strict --skipDefaultLibCheck --declaration --outDir out --target ${target} --module ${module}`
        const interop = target === "esnext" ? ["--esModuleInterop"] : []
        const tsc = join(home, "node_modules/.bin/tsc")
        run(tsc, [...flags.split(" "), ...interop, ...files], join(home, side))
      }

      describe(`for ${target} and ${module}`, () => {
        it("compiles with zeromq.js", () => compile("theirs", SHARED))
        // The additions include `using`.
        it("compiles with purezmq", () =>
          compile("ours", target === "esnext" ? [...SHARED, "additions.ts"] : SHARED))
      })
    }
  })
}
