/** Each recipe of docs/overrides.md, under each package manager. */
import {assert} from "chai"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {checks, type Dependants, recipe} from "./recipes.js"
import {filled, project, run} from "./support.js"

const V5 = {jmp: "2.0.0"}
const V6 = {dependant: "file:dependant.tgz"}

const DEPENDANTS: Record<Dependants, Record<string, string>> = {
  "version 6": V6,
  "version 5": V5,
  both: {...V5, ...V6},
}
const ALL = Object.keys(DEPENDANTS) as Dependants[]

/** The older npm and pnpm get only the hardest recipe, to save time. */
const MANAGERS: Array<[title: string, specifier: string, script: string, recipes: Dependants[]]> = [
  ["npm 10", "npm@10", "bin/npm-cli.js", ["both"]],
  ["npm 11", "npm@11", "bin/npm-cli.js", ALL],
  ["pnpm 10", "pnpm@10", "bin/pnpm.cjs", ["both"]],
  ["pnpm 12", "pnpm@12", "bin/pnpm.mjs", ALL],
  ["Yarn 1", "yarn@1", "bin/yarn.js", ALL],
  ["Yarn 4", "@yarnpkg/cli-dist@4", "bin/yarn.js", ALL],
]

let dependant: Buffer | undefined

/** The published packages on version 6 bring thousands of files, and are slow to install. */
function packedDependant(): Buffer {
  if (dependant === undefined) {
    const manifest = {name: "dependant", version: "1.0.0", dependencies: {zeromq: "^6.0.0"}}
    const home = filled("dependant", manifest, {"index.js": 'require("zeromq")'})
    run("npm", ["pack"], home)
    dependant = readFileSync(join(home, "dependant-1.0.0.tgz"))
  }
  return dependant
}

/** Keeps the caches in `home`, and has Yarn use npm's registry. */
function settings(home: string): Record<string, string> {
  const registry = run("npm", ["config", "get", "registry"], home).trim()
  return {
    // Under CI, pnpm and Yarn refuse to write a lockfile.
    CI: "",
    XDG_CACHE_HOME: join(home, "cache"),
    XDG_DATA_HOME: join(home, "data"),
    npm_config_registry: registry,
    npm_config_prefer_offline: "true",
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_ENABLE_IMMUTABLE_INSTALLS: "false",
    YARN_ENABLE_TELEMETRY: "false",
  }
}

for (const [title, specifier, script, recipes] of MANAGERS) {
  describe(`the recipes for ${title}`, () => {
    const slug = title.replace(" ", "-")
    let manager: string, env: Record<string, string>
    before(() => {
      const home = project(slug, {dependencies: {manager: `npm:${specifier}`}})
      manager = join(home, "node_modules/manager", script)
      env = settings(home)
      // Yarn 4 refuses this setting.
      if (title === "Yarn 1") env.YARN_REGISTRY = env.npm_config_registry
    })

    for (const dependants of recipes) {
      it(`serve dependants on ${dependants}`, () => {
        const {manifest, files} = recipe(dependants, title.split(" ")[0], DEPENDANTS[dependants])
        files["dependant.tgz"] = packedDependant()
        const home = filled(`${slug}-${dependants.replace(" ", "-")}`, manifest, files)
        run(process.execPath, [manager, "install"], home, env)

        const [own, ofJmp] = checks()
        const node = title === "Yarn 4" ? [manager, "node"] : []
        const print = (code: string) =>
          run(process.execPath, [...node, "-p", code], home, env).trim()
        assert.equal(print(own), dependants === "version 5" ? "purezmq-v5" : "purezmq")
        for (const name of Object.keys(DEPENDANTS[dependants])) {
          const loaded = print(`require("${name}"), ${ofJmp.replace("jmp", name)}`)
          assert.equal(loaded, name in V5 ? "purezmq-v5" : "purezmq", name)
        }
      })
    }
  })
}
